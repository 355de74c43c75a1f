// A walk in which operations, not threads, have random priorities.
//
// A hundred threads that run the same code come to the same operations, and so wait or run as one. The chance
// of an order between kinds of operations therefore does not fall with the number of threads, as it does when
// each thread draws its own lot.
//
// The walk can aim at dependences. Threads that come to the second place of one are held there, for as long
// as anything else can run, until another thread has passed the first.
#pragma once

#include <vector>

#include "explorer/in_process/choosers/chooser.h"

namespace retread::explorer {

class Aim {
 public:
  using Standing = HoldingChooser::Standing;

  explicit Aim(const Target& target) : target_(target) {}

  [[nodiscard]] Standing standing_of(const Actor& actor) const {
    if (&actor == sprinter_) return Standing::urgent;
    if (!is_concerned(actor) || (target_.by_object && &actor != held_)) return Standing::ordinary;
    if (!may_follow(actor)) return Standing::held;
    return target_.haste == Target::Haste::none ? Standing::ordinary : Standing::urgent;
  }

  void performed(const Actor& actor, const Deed& deed) {
    if (reached_ || deed.place == Place::none) return;
    const bool hastes = target_.haste != Target::Haste::none;
    if (held_ != nullptr && &actor != held_ && is_near(held_->operation.address, deed.address, deed.size))
      rival_ = &actor;
    if (deed.place == target_.then && target_.skipped != 0) {
      --target_.skipped;
      passes_ = {};
    } else if (deed.place == target_.then && may_follow(actor)) {
      reached_ = !target_.every_time;
      passes_ = {};
      sprinter_ = target_.haste == Target::Haste::runs_on ? &actor : nullptr;
    } else if (deed.place == target_.gate && hastes && may_follow(actor)) {
      sprinter_ = &actor;
    }
    if (&actor == held_) held_ = nullptr;
    if (deed.place == target_.first && (!target_.by_object || &actor == rival_))
      passes_[pass_count_++ % passes_.size()] = {&actor, deed.address, deed.size};
  }

  // The sprint ends where the thread cannot go on.
  void note(const Choice& choice) {
    if (&choice.last == sprinter_ && choice.occasion != Occasion::point) sprinter_ = nullptr;
    if (!target_.by_object || held_ != nullptr || &choice.last == sprinter_ || !is_concerned(choice.last))
      return;
    held_ = &choice.last;
    rival_ = nullptr;
    passes_ = {};
  }

 private:
  struct Pass {
    const Actor* actor = nullptr;
    Address address = 0;
    std::size_t size = 0;
  };

  static bool is_near(Address address, Address start, std::size_t size) {
    constexpr std::size_t reach = 16;
    return address + reach > start && address < start + size;
  }

  [[nodiscard]] bool is_concerned(const Actor& actor) const {
    const Place place = actor.operation.place;
    return place != Place::none && (place == target_.then || place == target_.gate) && !reached_ &&
           target_.skipped == 0;
  }

  [[nodiscard]] bool may_follow(const Actor& actor) const {
    const Operation& operation = actor.operation;
    const bool is_call =
        operation.kind == Operation::Kind::sync || operation.kind == Operation::Kind::system_call;
    return std::ranges::any_of(passes_, [&](const Pass& pass) {
      return pass.actor != nullptr && pass.actor != &actor &&
             (is_near(operation.address, pass.address, pass.size) || is_call);
    });
  }

  Target target_;
  std::array<Pass, 8> passes_{};
  std::size_t pass_count_ = 0;
  const Actor* sprinter_ = nullptr;
  // By object: the one that is held, and the last other that has touched its object.
  const Actor* held_ = nullptr;
  const Actor* rival_ = nullptr;
  bool reached_ = false;
};

class PriorityWalk final : public HoldingChooser {
 public:
  // Which operations share a priority.
  enum class Identity : std::uint8_t {
    all,      // which gives the default schedule, but for the aims
    place,    // those at one place, so that a loop keeps its priorities
    history,  // those that their threads came to in the same way, so that each round draws anew
    thread,   // none
  };

  PriorityWalk(std::uint64_t seed, Identity identity, std::span<const Target> targets)
      : dice_(seed), identity_(identity) {
    for (const Target& target : targets) {
      if (target.then != Place::none) aims_.emplace_back(target);
    }
  }

  std::size_t choose(const Choice& choice) override {
    for (Aim& aim : aims_) aim.note(choice);
    return HoldingChooser::choose(choice);
  }

  void performed(const Actor& actor, const Deed& deed) override {
    for (Aim& aim : aims_) aim.performed(actor, deed);
  }

  // Without an aim, the outside world outranks the lowest priorities.
  [[nodiscard]] bool holds(const Actor& actor) const override {
    if (!aims_.empty()) return HoldingChooser::holds(actor);
    return actor.operation.site != SiteKey::none && priority_of(actor) < UINT64_MAX / 16;
  }

 private:
  [[nodiscard]] Standing standing_of(const Actor& actor) const override {
    Standing standing = Standing::ordinary;
    for (const Aim& aim : aims_) {
      if (aim.standing_of(actor) == Standing::held) return Standing::held;
      standing = std::max(standing, aim.standing_of(actor));
    }
    return standing;
  }

  // The low bits decide between threads at the same operation.
  [[nodiscard]] std::uint64_t priority_of(const Actor& actor) const override {
    if (identity_ == Identity::all) return 0;
    const std::uint64_t own_lot = mix(mix(salt_, actor.name.thread), actor.points);
    return lot_of(actor, own_lot) << 32U | static_cast<std::uint32_t>(own_lot);
  }

  [[nodiscard]] std::uint64_t lot_of(const Actor& actor, std::uint64_t own_lot) const {
    using enum Operation::Kind;
    const Operation& operation = actor.operation;
    const bool unlocks = operation.kind == sync && operation.sync == SyncOp::mutex_unlock;
    const bool joins = operation.kind == sync && operation.sync == SyncOp::join;
    // These seldom conflict with anything, and each lot drawn makes a given order less likely.
    const bool formality = operation.kind == start || operation.kind == created_thread ||
                           operation.kind == sleep || unlocks || joins;
    if (formality && skips_formalities_) return UINT32_MAX;
    if (identity_ == Identity::thread) return own_lot >> 32U;
    if (identity_ == Identity::history && operation.kind != created_thread) return mix(salt_, actor.history);
    return mix(mix(salt_, operation.kind), operation.place);
  }

  Dice dice_;
  Identity identity_;
  std::vector<Aim> aims_;
  std::uint64_t salt_ = dice_.next();
  bool skips_formalities_ = dice_.below(6) != 0;
};

}  // namespace retread::explorer
