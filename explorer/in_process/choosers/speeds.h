// Runs each thread at a speed of its own (Chen, Jiang, Xu, Ma and Lu, 2018).
//
// Every thread has a clock, which each of its scheduling points advances by the inverse of its speed, and the
// thread whose clock is furthest behind runs. In any interval the threads so get points in proportion to
// their speeds. A blocked thread lets its share go by.
#pragma once

#include "explorer/in_process/choosers/chooser.h"

namespace retread::explorer {

// Speeds range from 1 to this.
inline constexpr unsigned speed_doublings = 7;
inline constexpr std::uint32_t top_speed = 1U << speed_doublings;

class SpeedChooser final : public Chooser {
 public:
  // Threads without a speed draw one.
  SpeedChooser(std::uint64_t seed, std::span<const Weight> speeds) : seed_(seed), speeds_(speeds) {}

  std::size_t choose(const Choice& choice) override {
    for (Actor* actor : choice.options) {
      if (actor->rank <= now_) actor->rank = now_ + pace_of(*actor) * (actor->asleep ? points_per_sleep : 1);
    }
    const std::size_t chosen = best_option(choice, [](const Actor& actor) { return ~actor.rank; });
    now_ = choice.options[chosen]->rank;
    return chosen;
  }

 private:
  static constexpr std::uint64_t points_per_sleep = 16;

  // The thread's number keeps two clocks from ever showing the same time.
  [[nodiscard]] std::uint64_t pace_of(const Actor& actor) const {
    const auto given = std::ranges::find(speeds_, actor.name, &Weight::thread);
    const std::uint64_t speed =
        given != speeds_.end() ? given->count : 1 + mix(seed_, actor.name.thread) % top_speed;
    return (std::uint64_t{top_speed} << 20U) / speed + number_of(actor.name.thread);
  }

  std::uint64_t seed_;
  std::span<const Weight> speeds_;
  std::uint64_t now_ = 0;
};

}  // namespace retread::explorer
