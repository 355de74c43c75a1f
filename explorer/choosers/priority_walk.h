// A walk in which operations, not threads, have random priorities.
//
// A hundred threads that run the same code come to the same operations, and so wait or run as one. The chance
// of an order between kinds of operations therefore does not fall with the number of threads, as it does when
// each thread draws its own lot. An operation is known either by its site, so that a loop keeps its priority,
// or by its thread's whole history, so that each round draws anew.
//
// The walk can aim at a dependence. Threads that come to its second site are held there, for as long as
// anything else can run, until some thread has passed the first.
#pragma once

#include <tuple>

#include "explorer/choosers/chooser.h"

namespace retread::explorer {

class PriorityWalk final : public Chooser {
 public:
  enum class Identity : std::uint8_t { site, history };

  PriorityWalk(std::uint64_t seed, Identity identity, Dependence target)
      : dice_(seed), identity_(identity), target_(target) {}

  std::size_t choose(const Choice& choice) override {
    // Actor::rank is the time at which a thread last gave way. That counts until someone makes progress.
    if (choice.progress) last_progress_ = choice.number;
    if (choice.gives_way) choice.last.rank = choice.number + 1;
    const std::size_t chosen = best_option(choice, [this](const Actor& actor) {
      const std::uint64_t gave_way = actor.rank > last_progress_ ? actor.rank : 0;
      return std::tuple(~gave_way, standing_of(actor), priority_of(actor), tie_break(actor));
    });
    note_passing(*choice.options[chosen]);
    return chosen;
  }

 private:
  enum class Standing : std::uint8_t { held, ordinary, urgent };

  [[nodiscard]] Standing standing_of(const Actor& actor) const {
    if (target_.then == SiteKey::none || actor.operation.site != target_.then) return Standing::ordinary;
    if (passed_first_ == nullptr || passed_first_ == &actor) return Standing::held;
    return completes_at_once_ ? Standing::urgent : Standing::ordinary;
  }

  void note_passing(const Actor& actor) {
    if (target_.then == SiteKey::none) return;
    if (actor.operation.site == target_.then && standing_of(actor) != Standing::held) target_ = {};
    if (actor.operation.site == target_.first) passed_first_ = &actor;
  }

  [[nodiscard]] std::uint64_t priority_of(const Actor& actor) const {
    using enum Operation::Kind;
    const Operation& operation = actor.operation;
    const bool unlocks = operation.kind == sync && operation.sync == SyncOp::mutex_unlock;
    // These seldom conflict with anything, and each lot drawn makes a given order less likely.
    if (skips_formalities_ && (operation.kind == start || unlocks)) return UINT64_MAX;
    if (operation.kind == created_thread) return mix(salt_, operation.kind);
    if (identity_ == Identity::history) return mix(salt_, actor.history);
    // Calls through a lock wrapper share their site, and differ in what came before.
    const SiteKey context =
        operation.kind == sync || operation.kind == sleep ? actor.previous_site : SiteKey::none;
    return mix(mix(mix(salt_, operation.kind), operation.site), context);
  }

  [[nodiscard]] std::uint64_t tie_break(const Actor& actor) const {
    return mix(mix(salt_, actor.name.thread), actor.points);
  }

  Dice dice_;
  Identity identity_;
  Dependence target_;
  std::uint64_t salt_ = dice_.next();
  bool skips_formalities_ = dice_.below(4) != 0;
  bool completes_at_once_ = dice_.below(2) == 0;
  const Actor* passed_first_ = nullptr;
  std::uint64_t last_progress_ = 0;
};

}  // namespace retread::explorer
