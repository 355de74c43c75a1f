#include "replayer/in_process/turns.h"

#include <algorithm>
#include <bit>
#include <cerrno>
#include <utility>

#include "replayer/in_process/lockstep.h"
#include "replayer/in_process/replay_part.h"
#include "runtime/base/check.h"
#include "runtime/probes/shortcuts.h"
#include "runtime/runtime.h"
#include "runtime/ticking/fibers.h"
#include "runtime/ticking/ticks.h"

namespace retread {
namespace {

enum : std::uint32_t { not_granted, granted, sleeping };

bool is_later(const Track* a, const Track* b) {
  return std::pair(a->next.time, a->thread->id) > std::pair(b->next.time, b->thread->id);
}

// A thread that was on a processor throughout has its turn back soon, so it outlasts the waking of another.
// Were it to sleep, the two would go on waking each other. That fails where processors are short, and is then
// tried ever more rarely.
void spin_for_turn(Track& track) {
  constexpr std::uint64_t longest_busy_segment = 20'000;
  constexpr int short_spin = 400;
  constexpr int long_spin = 6000;
  const bool was_busy = track.next.time - track.last_time <= longest_busy_segment;
  int spins = was_busy && std::popcount(track.futile_spins) <= 1 ? long_spin : short_spin;
  for (; spins != 0 && track.turn.load(std::memory_order_relaxed) != granted; --spins) __builtin_ia32_pause();
  if (was_busy) track.futile_spins = spins != 0 ? 0 : track.futile_spins + 1;
}

}  // namespace

Turns::Turns(bool serial)
    : serial_(serial), running_(lockstep::is_active() ? *lockstep::running_threads() : running_alone_) {}

void Turns::begin(std::span<Track* const> tracks) {
  for (Track* track : tracks) {
    add(*track);
    track->waits_for_turn = serial_;
  }
  running_ = static_cast<int>(tracks.size());
  Track& first = queue_.empty() ? *tracks.front() : *earliest();
  first.waits_for_turn = false;
  first.holds_turn = true;
}

void Turns::add(Track& track) {
  track.turns = this;
  track.last_time = track.next.time;
  if (!track.reader.next(track.next) || track.events_done == track.events_kept) {
    track.next = {.handed_over = track.next.handed_over};
    return;
  }
  queue_.push_back(&track);
  std::ranges::push_heap(queue_, is_later);
}

const Track* Turns::find(Address handle) const {
  const auto found =
      std::ranges::find(queue_, handle, [](const Track* track) { return track->thread->handle; });
  return found == queue_.end() ? nullptr : *found;
}

bool Turns::is_waiting(const Track& other) const {
  return serial_ ? other.waits_for_turn : other.turn == sleeping;
}

bool Turns::has_turn(const Track& track) {
  return track.holds_turn || track.turn.load(std::memory_order_relaxed) == granted;
}

void Turns::grant(Track& track) {
  close_shortcuts();
  kernel::FutexWord& turn = track.turn;
  if (ticks::active()) fibers::make_ready(*track.thread);
  if (turn.exchange(granted) == sleeping) kernel::futex_wake(turn);
}

bool Turns::sleep_until_granted(Track& track, std::int64_t nanoseconds) {
  while (ticks::active() && track.turn != granted) fibers::yield();
  if (!serial_) spin_for_turn(track);
  for (std::uint32_t seen = not_granted;
       track.turn.compare_exchange_strong(seen, sleeping) || seen == sleeping; seen = not_granted) {
    if (kernel::futex_wait(track.turn, sleeping, nanoseconds) == -ETIMEDOUT) return false;
  }
  track.turn.store(not_granted, std::memory_order_relaxed);
  return true;
}

Track* Turns::take_paused(std::vector<Track*>::iterator paused) {
  Track* track = *paused;
  paused_.erase(paused);
  return track;
}

Track* Turns::next_to_run() {
  const auto soonest = std::ranges::min_element(paused_, {}, &Track::due);
  if (running_out_ != nullptr) return soonest == paused_.end() ? running_out_ : take_paused(soonest);
  Track* first = earliest();
  const bool first_ready = first != nullptr && first->waits_for_turn;
  if (first_ready && first->exhausted() && !in_epilogue_.empty()) {
    Track* next = in_epilogue_.back();
    in_epilogue_.pop_back();
    return next;
  }
  if (soonest == paused_.end()) return first_ready ? first : nullptr;
  const bool event_goes_first =
      first_ready && (first->exhausted() || first->next.time < (*soonest)->due.time);
  return event_goes_first ? first : take_paused(soonest);
}

void Turns::switch_to(Track& track, Track* other) {
  if (other == &track) return;
  if (other != nullptr && !ticks::active()) processor_.fetch(*other->thread, other->processor);
  if (other != nullptr) grant(*other);
  sleep_until_granted(track, kernel::no_timeout);
}

void Turns::await(Track& track) { await_for(track, kernel::no_timeout); }

bool Turns::await_for(Track& track, std::int64_t nanoseconds) {
  if (!await_in_process(track, nanoseconds)) return false;
  if (!track.exhausted()) lockstep::await(track.next.time);
  return true;
}

bool Turns::await_in_process(Track& track, std::int64_t nanoseconds) {
  if (running_out_ != nullptr) park(track);
  if (track.holds_turn) return true;
  if (serial_) {
    if (track.waits_for_turn) {
      sleep_until_granted(track, kernel::no_timeout);  // a new thread
    } else {
      track.waits_for_turn = true;
      switch_to(track, next_to_run());
    }
    track.waits_for_turn = false;
    return track.holds_turn = true;
  }
  if (!std::exchange(track.waits_for_turn, false)) --running_;
  track.holds_turn = sleep_until_granted(track, nanoseconds);
  ++running_;
  return track.holds_turn;
}

void Turns::advance(Track& track) {
  RETREAD_CHECK(earliest() == &track);
  if (Fiber* fiber = track.thread->fiber) {
    ++fiber->events;
    ticks::pulse();
  }
  std::ranges::pop_heap(queue_, is_later);
  queue_.pop_back();
  time_ = track.next.time;
  ++track.events_done;
  add(track);
  lockstep::set_next_time(queue_.empty() ? time_ : queue_.front()->next.time);
  ++events_done_;
  track.skipped_loads = 0;
  track.unlogged_calls = 0;
  track.alarms = 0;
  // No snapshot holds this count, so it must not get into a register.
  asm("incq %0" : "+m"(replay_part(*runtime.session).replay_progress));
}

bool Turns::finish(Track& track) {
  advance(track);
  Track* first = earliest();
  track.holds_turn = first == &track && (in_epilogue_.empty() || !track.exhausted());
  if (first == nullptr) return false;
  if (!serial_ && !track.holds_turn) grant(*first);
  return true;
}

std::optional<Handoff> Turns::finish_and_leave(Track& track) {
  advance(track);
  if (earliest() == nullptr) return {};
  --running_;
  close_shortcuts();
  Track* next = serial_ ? next_to_run() : earliest();
  if (ticks::active() && next != nullptr) grant(*next);
  return Handoff{next == nullptr ? nullptr : &next->turn, granted, true};
}

void Turns::retire(const Track& track) {
  if (track.waits_for_turn) return;
  if (!serial_) {
    --running_;
  } else if (Track* next = next_to_run()) {
    grant(*next);
  }
}

void Turns::park(Track& track) {
  retire(track);
  for (;;) ticks::active() ? fibers::yield() : kernel::sleep_for(kernel::nanoseconds_per_second);
}

bool Turns::let_others_run(Track& track) {
  if (!serial_) {
    if (running_.load() <= 1 && !lockstep::others_are_running()) return false;
    kernel::call(SYS_sched_yield);
    return true;
  }
  if (running_out_ != nullptr) park(track);
  if (paused_.empty()) return false;
  Track* other = take_paused(paused_.begin());
  track.due = {track.exhausted() ? Due::never : track.next.time, Due::last_rank};
  paused_.push_back(&track);
  switch_to(track, other);
  return true;
}

bool Turns::pause(Track& track) {
  Track* first = earliest();
  if (!serial_ || running_out_ != nullptr || first == nullptr || !first->waits_for_turn)
    return let_others_run(track);
  track.due = {track.exhausted() ? Due::never : track.next.time, Due::last_rank};
  paused_.push_back(&track);
  switch_to(track, first);
  return true;
}

void Turns::pause_until(Track& track, Due due) {
  track.due = due;
  paused_.push_back(&track);
  switch_to(track, next_to_run());
}

void Turns::await_epilogue(Track& track) {
  in_epilogue_.push_back(&track);
  switch_to(track, next_to_run());
}

void Turns::run_out(Track& track) {
  running_out_ = &track;
  switch_to(track, next_to_run());
}

}  // namespace retread
