// TSVD's decisions (Li, Lu, Musuvathi, Nath and Padhye, 2019): where a delay is worth its time.
//
// Two conflicting touches of one thing by different threads, close in time, are a *near miss*, and their
// sites join the trap set. A thread that comes to such a site may be delayed. Each delay that catches nothing
// makes the next less likely. A delay that holds up another thread too shows that the two are ordered,
// whatever synchronises them, and their pair leaves the set.
//
// Nothing here reads a clock or sleeps. The caller keeps calls from overlapping.
#pragma once

#include <vector>

#include "events/base/flat_map.h"
#include "explorer/in_process/plan.h"
#include "runtime/base/kernel.h"

namespace retread::explorer {

inline constexpr std::int64_t delay_length = 100 * kernel::nanoseconds_per_millisecond;

struct Touch : Conflict::Side {
  Address address = 0;
  std::size_t size = 1;
  bool is_call = false;
  std::int64_t time = 0;

  [[nodiscard]] bool conflicts_with(const Touch& other) const {
    return thread != other.thread && (writes || other.writes) && is_call == other.is_call &&
           address < other.address + other.size && other.address < address + size;
  }
};

class TrapSet {
 public:
  explicit TrapSet(std::span<const Trap> known);

  void thread_started(ThreadId thread, std::int64_t time);
  // Returns the chance that the thread should be delayed, out of Trap::certain.
  std::uint32_t touch(const Touch& touch);
  // A delay that began with `touch` has caught nothing.
  void delay_ended(const Touch& touch, std::int64_t time);
  void caught(SiteKey one, SiteKey other) { set_chance(one, other, 0); }

  // Since the last `clear_changes`.
  [[nodiscard]] std::span<const Trap> changes() const { return changes_; }
  void clear_changes() { changes_.clear(); }

 private:
  struct Delay {
    ThreadId thread = ThreadId::none;
    SiteKey site = SiteKey::none;
    std::int64_t end = 0;
  };
  struct Pace {
    std::int64_t last_touch = 0;
    SiteKey held_up_by = SiteKey::none;
    std::uint32_t ordered_touches = 0;  // how many more count as following that site
  };

  Trap* find(SiteKey one, SiteKey other);
  Trap& add(const Trap& trap);
  void set_chance(SiteKey one, SiteKey other, std::uint32_t chance);
  void infer_order(const Touch& touch);
  void track_near_misses(const Touch& touch);

  std::vector<Trap> traps_;
  FlatMap<std::vector<std::uint32_t>> traps_at_;  // indices, by site
  FlatMap<Pace> paces_;                           // by thread
  std::array<Delay, 16> delays_{};
  std::size_t delay_count_ = 0;
  // The latest touches of the things that hash to each entry.
  std::vector<std::array<Touch, 4>> recent_ = std::vector<std::array<Touch, 4>>(1024);
  std::vector<Trap> changes_;
};

}  // namespace retread::explorer
