#include "explorer/in_process/random_strategy.h"

#include <algorithm>

namespace retread {
namespace {

// Long enough to hide the cost of a switch, short enough that a thread spinning on a flag wastes little.
constexpr std::uint64_t time_slice = 100'000;
constexpr std::uint64_t switches_per_stretch = 512;

}  // namespace

bool RandomStrategy::random() const {
  return settings_.sync_switch_interval != 0 || settings_.access_switch_interval != 0;
}

std::uint64_t RandomStrategy::stretched(std::uint32_t interval) const {
  return std::uint64_t{interval} << std::min<std::uint64_t>(switches_ / switches_per_stretch, 20);
}

std::size_t RandomStrategy::pick(std::span<Thread* const> ready) {
  ++switches_;
  return random() ? dice_.below(ready.size()) : 0;
}

std::int64_t RandomStrategy::slice(Thread& /*thread*/) {
  if (settings_.access_switch_interval == 0) return time_slice;
  const std::uint64_t mean = std::min(stretched(settings_.access_switch_interval), time_slice);
  return static_cast<std::int64_t>(1 + dice_.below(2 * mean));
}

bool RandomStrategy::switches_at(Thread& /*thread*/, const SyncCall& /*call*/) {
  return settings_.sync_switch_interval != 0 && dice_.below(stretched(settings_.sync_switch_interval)) == 0;
}

bool RandomStrategy::switches_after_creating(Thread& /*thread*/) { return random() && dice_.below(2) == 0; }

bool RandomStrategy::wakes_sleeper() { return dice_.below(4) == 0; }

}  // namespace retread
