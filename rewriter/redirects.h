// Plans what replaces the original bytes of the copied functions.
//
// Each entry wants a five-byte jump to its copy. Where the next entry is too close for that, a two-byte jump
// leads to a five-byte one in dead code nearby; where even that fails, the entry is left to trap. All other
// bytes trap too, except call instructions that can stay: the copy jumps back to such a call, which pushes
// the original return address in a way that the processor's return predictor follows.
#pragma once

#include <vector>

#include "events/probes/image.h"
#include "rewriter/elf_file.h"

namespace retread::rewriter {

inline constexpr Offset short_jump_size = 2;

struct CallSite {
  Interval bytes;
  // Whether an entry at the call must go through the copy, rather than just find the call in place.
  bool probed = false;
};

// All sorted.
struct RedirectProblem {
  std::vector<Interval> room;  // bytes that may be overwritten
  std::vector<Offset> entries;
  std::vector<CallSite> calls;
};

struct Redirects {
  std::vector<Offset> jumps;
  std::vector<Hop> hops;  // sorted by address
  std::vector<Offset> traps;
  std::vector<Interval> kept_calls;  // sorted
};

Redirects plan_redirects(const RedirectProblem& problem);

}  // namespace retread::rewriter
