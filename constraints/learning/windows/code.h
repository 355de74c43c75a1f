// What learning has to know about the program's instructions. A site may be any byte of its instruction.
#pragma once

#include <optional>
#include <set>

#include "events/event.h"

namespace retread {

class Code {
 public:
  virtual ~Code() = default;

  // Whether a thread can get from one instruction to another within their function, without beginning the
  // next round of a loop around `anchor`. A LifeTx ends at such a round.
  virtual bool leads(const Site& anchor, const Site& from, const Site& to) = 0;

  // The first instructions, on each way from `anchor`, from which none of the closers can be reached in that
  // sense.
  virtual std::set<Site> exits(const Site& anchor, const std::set<Site>& closers) = 0;

  // Where a call hands its arguments to another module: the call itself, or the one tail call of its callee.
  virtual std::optional<Site> outward_call(const Site& call) = 0;
  // Such a jump has no next instruction.
  virtual bool is_tail_call(const Site& site) = 0;

  // A function with one probe runs as a copy, whose indirect jumps are slow. An interpreter's loop has little
  // else.
  virtual bool is_dear_to_probe(const Site& site) = 0;
};

}  // namespace retread
