// What keeps rollback from going on for ever.
#pragma once

#include <algorithm>
#include <chrono>
#include <map>
#include <optional>

#include "events/event.h"

namespace retread {

// Counts how often each thread has failed without getting any further.
class Streaks {
 public:
  using Clock = std::chrono::steady_clock;

  // One for each order that the steering knows.
  static constexpr std::uint32_t most_attempts = 4;

  // The number of this attempt, from 0, or nothing if there have been enough. `last_effect` is the time of
  // the thread's last visible effect, or zero if the log does not go back so far. While a guard is on its
  // way, a failure that has taken far longer to come than the last one is another strike of the bug, and
  // costs no attempt.
  std::optional<std::uint32_t> next_attempt(ThreadId thread, std::uint64_t last_effect, Clock::time_point now,
                                            bool expects_guard = false) {
    Streak& streak = streaks_[thread];
    if (expects_guard && streak.failures != 0 &&
        now - streak.failed > std::chrono::milliseconds(100) + 10 * streak.lost) {
      streak.failed = now;
      return streak.failures - 1;
    }
    // A thread that only computes has no effect to show that it has got past its failure.
    constexpr std::chrono::minutes long_ago{10};
    if (last_effect > streak.last_effect || now - streak.failed > long_ago + 10 * streak.lost)
      streak.failures = 0;
    streak.last_effect = std::max(streak.last_effect, last_effect);
    streak.failed = now;
    if (streak.failures == most_attempts) return std::nullopt;
    return streak.failures++;
  }

  // How much of the thread's run the first attempt repeats. Later ones would count the steering's delays too.
  void note_lost(ThreadId thread, Clock::duration time) {
    if (Streak& streak = streaks_[thread]; streak.failures == 1) streak.lost = time;
  }
  Clock::duration most_lost(ThreadId thread) {
    const Streak& streak = streaks_[thread];
    return streak.failures > 1 ? streak.lost : Clock::duration(std::chrono::years(1));
  }

 private:
  struct Streak {
    std::uint64_t last_effect = 0;
    std::uint32_t failures = 0;
    Clock::time_point failed;
    Clock::duration lost{};
  };

  std::map<ThreadId, Streak> streaks_;
};

// A violation may be harmless, so rolling it back must not cost much: a tenth of the time that passes.
class ViolationBudget {
 public:
  using Clock = std::chrono::steady_clock;

  explicit ViolationBudget(Clock::time_point start) : empty_at_(start - share * std::chrono::seconds(5)) {}

  // For how long a rollback may take now. Zero if it should not begin. A guard that is merely presumed gets
  // no pause that a client would notice.
  [[nodiscard]] Clock::duration allowance(Clock::time_point now, bool is_presumed) const {
    if (left(now) < std::chrono::seconds(1)) return Clock::duration::zero();
    return is_presumed ? std::chrono::milliseconds(40) : left(now);
  }

  void spend(Clock::duration time, Clock::time_point now) { empty_at_ = now - share * (left(now) - time); }

 private:
  static constexpr int share = 10;

  [[nodiscard]] Clock::duration left(Clock::time_point now) const {
    return std::min<Clock::duration>((now - empty_at_) / share, std::chrono::seconds(10));
  }

  Clock::time_point empty_at_;
};

}  // namespace retread
