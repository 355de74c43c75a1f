// Switches threads at random steps, and picks the next at random.
#pragma once

#include "explorer/in_process/dice.h"
#include "runtime/serial/schedule_settings.h"
#include "runtime/serial/strategy.h"

namespace retread {

// With both intervals at zero it is plain round-robin.
class RandomStrategy final : public Strategy {
 public:
  explicit RandomStrategy(const ScheduleSettings& settings) : settings_(settings), dice_(settings.seed) {}

  std::size_t pick(std::span<Thread* const> ready) override;
  std::int64_t slice(Thread& thread) override;
  bool switches_at(Thread& thread, const SyncCall& call) override;
  bool switches_after_creating(Thread& thread) override;
  bool wakes_sleeper() override;

 private:
  [[nodiscard]] bool random() const;
  // Intervals grow as switches pile up, so that a long run does not spend its time on them.
  [[nodiscard]] std::uint64_t stretched(std::uint32_t interval) const;

  ScheduleSettings settings_;
  Dice dice_;
  std::uint64_t switches_ = 0;
};

}  // namespace retread
