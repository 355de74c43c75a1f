// What keeps rollback from going on for ever.
#pragma once

#include <algorithm>
#include <array>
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
  // the thread's last visible effect, or zero if the log does not go back so far.
  std::optional<std::uint32_t> next_attempt(ThreadId thread, std::uint64_t last_effect,
                                            Clock::time_point now) {
    Streak& streak = streaks_[thread];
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

// A violation may be harmless, so rolling it back must not cost much. A program that has little to do loses
// little by standing still. One that is busy has to earn the time first.
class ViolationBudget {
 public:
  using Clock = std::chrono::steady_clock;

  explicit ViolationBudget(Clock::time_point start)
      : quiet_{10, start - 10 * std::chrono::seconds(5)},
        busy_{100, start},
        samples_{{{start, 0}, {start, 0}}} {}

  // Call it often.
  void note_log_size(std::uint64_t size, Clock::time_point now) {
    if (now - samples_[1].time >= std::chrono::milliseconds(50)) samples_ = {samples_[1], {now, size}};
    constexpr double busy_bytes_per_second = 1 << 20;
    const std::chrono::duration<double> span =
        std::max<Clock::duration>(now - samples_[0].time, std::chrono::milliseconds(200));
    is_busy_ = static_cast<double>(size - samples_[0].size) > busy_bytes_per_second * span.count();
  }

  // For how long a rollback may take now. Zero if it should not begin.
  [[nodiscard]] Clock::duration allowance(Clock::time_point now) const {
    const Clock::duration left = is_busy_ ? busy_.left(now) - steering : quiet_.left(now);
    return left >= std::chrono::seconds(1) ? left : Clock::duration::zero();
  }

  void spend(Clock::duration time, Clock::time_point now) {
    quiet_.spend(time, now);
    if (is_busy_) busy_.spend(time + steering, now);
  }

 private:
  // For so long afterwards the threads run one at a time.
  static constexpr std::chrono::seconds steering{2};

  // Gains one part in `share` of the time that passes.
  struct Account {
    int share;
    Clock::time_point empty_at;

    [[nodiscard]] Clock::duration left(Clock::time_point now) const {
      return std::min<Clock::duration>((now - empty_at) / share, std::chrono::seconds(10));
    }
    void spend(Clock::duration time, Clock::time_point now) { empty_at = now - share * (left(now) - time); }
  };
  struct Sample {
    Clock::time_point time;
    std::uint64_t size;
  };

  Account quiet_;
  Account busy_;
  std::array<Sample, 2> samples_;
  bool is_busy_ = false;
};

}  // namespace retread
