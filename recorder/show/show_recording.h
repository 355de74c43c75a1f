// Prints a recording for people to read.
#pragma once

#include <cstdint>
#include <optional>

#include "events/sync.h"
#include "recorder/recording/recording.h"

namespace retread {

// Leaves the environment out, since summaries get pasted into bug reports.
void print_summary(const Recording& recording);

struct EventFilter {
  std::optional<std::uint64_t> process;
  std::optional<std::uint64_t> thread;
  std::optional<std::uint64_t> object;
  bool numbered = false;

  [[nodiscard]] bool admits(std::uint32_t process_number, ThreadId id) const {
    return process.value_or(process_number) == process_number &&
           thread.value_or(number_of(id)) == number_of(id);
  }
};

void print_events(const Recording& recording, const EventFilter& filter);

// In the JSON trace format that Perfetto opens. Throws a UserError if the file cannot be written.
void write_timeline(const Recording& recording, const EventFilter& filter, const std::string& path);

}  // namespace retread
