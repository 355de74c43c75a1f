// `replay --gdb` and `replay --rr`.
#pragma once

#include "replayer/replay.h"

namespace retread {

struct GdbSettings {
  std::optional<std::uint64_t> process;
  std::string stop_at;
  std::optional<std::uint64_t> port;  // for a gdb that retread does not start
  std::uint64_t snapshot_memory = std::uint64_t{1} << 30U;
  std::vector<std::string> gdb_arguments;
};

bool is_place_to_stop(std::string_view text);

// Returns the recorded status if the replay has reached its end, and otherwise gdb's.
int replay_under_gdb(const Recording& recording, const SearchSettings& searching,
                     const GdbSettings& settings);

// These throw a UserError that says why the debugger cannot be used here.
void require_gdb();
void require_rr(const std::vector<std::string>& rr_arguments);

// Returns the recorded status.
int replay_under_rr(const Recording& recording, const std::vector<std::string>& rr_arguments);

}  // namespace retread
