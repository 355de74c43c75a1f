// Prints a recording for people to read.
#pragma once

#include <cstdint>
#include <optional>

#include "recorder/recording/recording.h"

namespace retread {

// Leaves the environment out, since summaries get pasted into bug reports.
void print_summary(const Recording& recording);

struct EventFilter {
  std::optional<std::uint64_t> process;
  std::optional<std::uint64_t> thread;
  std::optional<std::uint64_t> object;
};

void print_events(const Recording& recording, const EventFilter& filter);

}  // namespace retread
