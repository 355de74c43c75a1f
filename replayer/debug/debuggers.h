// `replay --gdb` and `replay --rr`.
#pragma once

#include "replayer/replay.h"

namespace retread {

struct GdbSettings {
  std::optional<std::uint64_t> process;
  // An event of one thread, counted from 1, or the failure.
  std::optional<std::pair<ThreadId, std::uint64_t>> stop_event;
  bool runs_to_failure = false;
  std::vector<std::string> gdb_arguments;
};

// Returns the recorded status if the replay has reached its end, and otherwise gdb's.
int replay_under_gdb(const Recording& recording, const Schedule& schedule, const GdbSettings& settings);

// These throw a UserError that says why the debugger cannot be used here.
void require_gdb();
void require_rr();

// Returns the recorded status.
int replay_under_rr(const Recording& recording, const std::vector<std::string>& rr_arguments);

}  // namespace retread
