// Picks from a failed run the accesses that may have had to wait, likeliest first.
//
// Nothing here is proof. A run has many dependences between its threads, and only re-running it can tell the
// one that made it fail.
#pragma once

#include "constraints/diagnosis/trace.h"
#include "constraints/file/constraints.h"

namespace retread {

struct Suspect {
  enum class Kind : std::uint8_t {
    deadlock,    // `step` and `other` took locks, and then each waited for one at `step_end` and `other_end`
    intrusion,   // `step` came between another thread's `other` and `other_end`, and conflicts with them
    too_soon,    // `step` came straight after `other`, whose thread may not have been done
    overtook,    // `step` came before `other`, and perhaps should have come after
    unprepared,  // `step` is one of the last of its thread, and no other thread had prepared for it
  };

  Kind kind = Kind::unprepared;
  std::size_t step = 0;
  std::size_t other = 0;
  std::size_t other_end = 0;
  std::size_t step_end = 0;
  int score = 0;
};

// `tested` is what passing runs have shown, and may be empty.
std::vector<Suspect> find_suspects(const RunTrace& failure, const Constraints& tested);

}  // namespace retread
