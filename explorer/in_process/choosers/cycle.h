// Closes one predicted cycle of locks.
//
// The thread that comes first is held before its outer lock, where it is in nobody's way however long the
// others take to come. They are held between their two locks. When all are in place, the first goes on.
#pragma once

#include <vector>

#include "explorer/in_process/choosers/chooser.h"
#include "explorer/in_process/plan.h"

namespace retread::explorer {

class CycleChooser final : public HoldingChooser {
 public:
  explicit CycleChooser(const LockCycle& cycle) : cycle_(cycle) {}

  void created(Actor& actor) override { actors_.push_back(&actor); }

  std::size_t choose(const Choice& choice) override {
    if (first_ == nullptr && cycle_.skipped == 0 && choice.last.operation.place == cycle_.gate &&
        wants(choice.last, 0))
      first_ = &choice.last;
    std::uint64_t links_in_place = 1;
    for (const Actor* actor : actors_) links_in_place |= links_of(*actor);
    is_closing_ = is_closing_ || (first_ != nullptr && links_in_place + 1 == 1U << cycle_.size);
    return HoldingChooser::choose(choice);
  }

  // Bit n of a thread's rank says that it holds lock n.
  void performed(const Actor& actor, const Deed& deed) override {
    const auto* lock = std::find(cycle_.locks.begin(), cycle_.locks.begin() + cycle_.size, deed.address);
    const auto index = static_cast<std::size_t>(lock - cycle_.locks.begin());
    if (index == cycle_.size) return;
    std::uint64_t& held = (*std::ranges::find(actors_, &actor))->rank;
    if (deed.kind == EventType::unlock) held &= ~(1U << index);
    if (deed.kind != EventType::lock && deed.kind != EventType::read_lock) return;
    held |= 1U << index;
    if (index == 0 && deed.place == cycle_.gate && cycle_.skipped != 0) --cycle_.skipped;
  }

 private:
  [[nodiscard]] bool wants(const Actor& actor, std::size_t index) const {
    const Operation& operation = actor.operation;
    return operation.kind == Operation::Kind::sync && role_of(operation.sync) == SyncRole::lock &&
           operation.address == cycle_.locks[index % cycle_.size];
  }

  [[nodiscard]] std::uint64_t links_of(const Actor& actor) const {
    std::uint64_t links = 0;
    for (std::size_t index = 1; index < cycle_.size; ++index)
      links |= (actor.rank >> index & 1U) != 0 && wants(actor, index + 1) ? 1U << index : 0;
    return links;
  }

  [[nodiscard]] Standing standing_of(const Actor& actor) const override {
    if (&actor == first_) return is_closing_ ? Standing::urgent : Standing::held;
    return first_ != nullptr && links_of(actor) != 0 ? Standing::held : Standing::ordinary;
  }
  [[nodiscard]] std::uint64_t priority_of(const Actor& /*actor*/) const override { return 0; }

  LockCycle cycle_;
  std::vector<Actor*> actors_;
  const Actor* first_ = nullptr;
  bool is_closing_ = false;
};

}  // namespace retread::explorer
