// Repeats the guide's schedule, or else the default, up to a triple of accesses, and then puts the remote one
// between the local two.
//
// Whichever thread comes to its gate too early waits there: the remote one for the previous access, the local
// one for the remote access. After the current access all threads are free.
#pragma once

#include "explorer/in_process/choosers/guide.h"

namespace retread::explorer {

class ForcingChooser final : public HoldingChooser {
 public:
  ForcingChooser(const Triple& triple, std::span<const RunEvent> guide)
      : guide_(guide),
        previous_{triple.previous},
        remote_gate_{triple.remote_gate},
        remote_{triple.remote},
        current_gate_{triple.current_gate},
        current_{triple.current} {}

  void performed(const Actor& /*actor*/, const Deed& deed) override {
    if (deed.location == 0) return;
    guide_.note(deed);
    for (Watch* watch : {&previous_, &remote_gate_, &remote_, &current_gate_, &current_}) {
      if (watch->cue.thread == deed.thread && watch->cue.site == deed.site) ++watch->count;
    }
  }

 private:
  struct Watch {
    Cue cue;
    std::uint32_t count = 0;

    [[nodiscard]] bool is_past() const { return count > cue.count; }
    [[nodiscard]] bool is_due(const Actor& actor) const {
      return actor.name == cue.thread && actor.operation.site == cue.site && count == cue.count;
    }
  };

  [[nodiscard]] Standing standing_of(const Actor& actor) const override {
    if (current_.is_past()) return Standing::ordinary;
    if (!previous_.is_past()) return remote_gate_.is_due(actor) ? Standing::held : Standing::ordinary;
    if (!remote_.is_past() && current_gate_.is_due(actor)) return Standing::held;
    const Cue& next = remote_.is_past() ? current_.cue : remote_.cue;
    return actor.name == next.thread ? Standing::urgent : Standing::ordinary;
  }

  // Among equals the first, which is the default, wins.
  [[nodiscard]] std::uint64_t priority_of(const Actor& actor) const override {
    return guide_.priority_of(actor);
  }

  Guide guide_;
  Watch previous_;
  Watch remote_gate_;
  Watch remote_;
  Watch current_gate_;
  Watch current_;
};

}  // namespace retread::explorer
