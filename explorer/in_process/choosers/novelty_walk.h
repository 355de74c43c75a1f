// A walk that does not repeat itself.
//
// Two schedules are equivalent as far as each thread has read the same in both, so a hash of what the threads
// have read names a state whatever the order that led there. All runs of a campaign count how often they have
// left each state by each thread, and this takes the way that has been taken least.
#pragma once

#include "events/base/flat_map.h"
#include "explorer/in_process/choosers/chooser.h"
#include "explorer/in_process/dice.h"

namespace retread::explorer {

class NoveltyWalk final : public Chooser {
 public:
  NoveltyWalk(std::uint64_t seed, std::span<std::uint16_t> departures)
      : dice_(seed), departures_(departures) {}

  std::size_t choose(const Choice& choice) override {
    // A bug takes few switches, so among equals the running thread mostly goes on.
    const bool stays = dice_.below(4) != 0;
    const std::size_t chosen = best_option(choice, [&](const Actor& actor) {
      return std::tuple(~actor.fatigue, -departures_by(actor), stays && &actor == &choice.last, dice_.next());
    });
    std::uint16_t& count = departures_by(*choice.options[chosen]);
    count += count < UINT16_MAX ? 1 : 0;
    return chosen;
  }

  // Where the value is not known, the write that has left it stands for it.
  void performed(const Actor& actor, const Deed& deed) override {
    std::uint64_t& own = readings_[number_of(actor.name.thread)];
    std::uint64_t& writer = writers_[deed.address | 1U];
    state_ ^= own;
    own = mix(mix(mix(own, actor.name.thread), deed.place), deed.value.value_or(writer));
    state_ ^= own;
    if (deed.kind != EventType::read) writer = own;
  }

 private:
  std::uint16_t& departures_by(const Actor& actor) {
    return departures_[mix(mix(state_, actor.name.thread), actor.operation.place) % departures_.size()];
  }

  Dice dice_;
  std::span<std::uint16_t> departures_;
  std::uint64_t state_ = 0;
  FlatMap<std::uint64_t> readings_;  // by thread
  FlatMap<std::uint64_t> writers_;   // by address
};

}  // namespace retread::explorer
