#include "explorer/in_process/delay/trap_set.h"

#include <algorithm>
#include <utility>

namespace retread::explorer {
namespace {

constexpr std::int64_t near_miss_window = delay_length;
constexpr std::uint32_t least_chance = Trap::certain / 8;
constexpr std::uint32_t touches_ordered_by_a_delay = 5;

std::array<SiteKey, 2> pair_of(SiteKey one, SiteKey other) {
  return {std::min(one, other), std::max(one, other)};
}

}  // namespace

TrapSet::TrapSet(std::span<const Trap> known) {
  for (const Trap& trap : known) add(trap);
}

Trap* TrapSet::find(SiteKey one, SiteKey other) {
  for (const std::uint32_t index : traps_at_[static_cast<std::uint64_t>(one)]) {
    if (traps_[index].sites == pair_of(one, other)) return &traps_[index];
  }
  return nullptr;
}

Trap& TrapSet::add(const Trap& trap) {
  const auto index = static_cast<std::uint32_t>(traps_.size());
  traps_at_[static_cast<std::uint64_t>(trap.sites[0])].push_back(index);
  if (trap.sites[1] != trap.sites[0]) traps_at_[static_cast<std::uint64_t>(trap.sites[1])].push_back(index);
  return traps_.emplace_back(trap);
}

// A pair that has left the set keeps its entry, so that the next near miss does not bring it back.
void TrapSet::set_chance(SiteKey one, SiteKey other, std::uint32_t chance) {
  Trap* trap = find(one, other);
  if (trap != nullptr && trap->chance == chance) return;
  if (trap == nullptr) trap = &add({pair_of(one, other)});
  trap->chance = chance;
  changes_.push_back(*trap);
}

void TrapSet::thread_started(ThreadId thread, std::int64_t time) { paces_[number_of(thread)] = {time}; }

void TrapSet::infer_order(const Touch& touch) {
  Pace& pace = paces_[number_of(touch.thread)];
  const std::int64_t previous = std::exchange(pace.last_touch, touch.time);
  for (const Delay& delay : delays_) {
    const bool stood_still = previous <= delay.end - delay_length / 2;
    const bool then_went_on = delay.end <= touch.time && touch.time - delay.end < delay_length / 2;
    if (delay.thread == ThreadId::none || delay.thread == touch.thread || !stood_still || !then_went_on)
      continue;
    pace = {touch.time, delay.site, touches_ordered_by_a_delay};
  }
  if (pace.ordered_touches == 0) return;
  --pace.ordered_touches;
  if (find(pace.held_up_by, touch.site) != nullptr) set_chance(pace.held_up_by, touch.site, 0);
}

void TrapSet::track_near_misses(const Touch& touch) {
  std::array<Touch, 4>& recent = recent_[mix(0, touch.address / sizeof(Address)) % recent_.size()];
  for (const Touch& earlier : recent) {
    const bool near = earlier.site != SiteKey::none && touch.time - earlier.time < near_miss_window;
    if (near && earlier.conflicts_with(touch) && find(earlier.site, touch.site) == nullptr) {
      set_chance(earlier.site, touch.site, Trap::certain);
    }
  }
  Touch displaced = touch;
  for (Touch& entry : recent) {
    std::swap(entry, displaced);
    if (displaced.site == touch.site && displaced.thread == touch.thread) break;
  }
}

std::uint32_t TrapSet::touch(const Touch& touch) {
  track_near_misses(touch);
  infer_order(touch);
  std::uint32_t chance = 0;
  for (const std::uint32_t index : traps_at_[static_cast<std::uint64_t>(touch.site)]) {
    chance = std::max(chance, traps_[index].chance);
  }
  return chance;
}

void TrapSet::delay_ended(const Touch& touch, std::int64_t time) {
  delays_[delay_count_++ % delays_.size()] = {touch.thread, touch.site, time};
  paces_[number_of(touch.thread)].last_touch = time;
  for (const std::uint32_t index : traps_at_[static_cast<std::uint64_t>(touch.site)]) {
    Trap& trap = traps_[index];
    if (trap.chance == 0) continue;
    trap.chance = trap.chance * 3 / 4 < least_chance ? 0 : trap.chance * 3 / 4;
    changes_.push_back(trap);
  }
}

}  // namespace retread::explorer
