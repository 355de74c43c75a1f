// Runs a debugged process backwards, by running ever earlier stretches of it forwards.
#pragma once

#include "replayer/debug/timeline.h"

namespace retread {

class Reverser {
 public:
  explicit Reverser(Timeline& timeline) : timeline_(timeline), cursor_(timeline.cursor()) {}

  // To the latest breakpoint, or to just before the latest hit of a watchpoint.
  Halt run(const Traps& traps);
  // Undoes one instruction of the thread's. If it goes `alone`, what other threads hit on the way is left for
  // a `run` that comes next.
  Halt step(const Traps& traps, ThreadId thread, bool alone);

  // Goes to the latest arrival at `pc` that `wanted` accepts, if there is one.
  bool find(Address pc, const std::function<bool()>& wanted);

 private:
  struct Finding {
    ThreadId thread;
    Position position;
    std::optional<Sight::Hit> hit;  // nothing for a breakpoint
  };
  // What a search has found and not yet reported, so that a false condition does not cost another.
  struct Search {
    Traps traps;
    Position searched_from;
    std::vector<Finding> findings{};
    Position reported{};
  };
  struct Trail {
    ThreadId thread = ThreadId::none;
    std::vector<Position> positions{};
    bool reaches_goal = false;  // which is the next that the thread comes to
  };

  // After `from`, up to `to`.
  std::vector<Finding> scan(const Position& from, const Position& to, const Traps& traps,
                            const std::function<bool()>& wanted = {});
  // Until there is a finding. False at the beginning, or if the user interrupts.
  bool extend(Search& search, const std::function<bool()>& wanted = {});
  Halt report(const Finding& finding);

  // Of the thread's last instruction, not looking further back than that tick.
  std::optional<Position> previous(ThreadId thread, std::uint64_t earliest);
  Trail walk(ThreadId thread, const Position& goal);

  Timeline& timeline_;
  Cursor& cursor_;
  std::optional<Search> search_;
  Trail trail_;
  std::optional<std::pair<Position, Position>> stepped_alone_;  // from and to
};

}  // namespace retread
