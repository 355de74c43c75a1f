#include "explorer/in_process/delay/delayer.h"

#include <x86intrin.h>

#include "explorer/in_process/call_stack.h"

namespace retread::explorer {
namespace {

// The set lasts from run to run, so what is left over is tried in the next.
constexpr std::uint32_t most_delays = 20;

constinit Delayer* the_delayer = nullptr;

}  // namespace

Delayer::Delayer(Exchange& exchange)
    : plan_(exchange.plan),
      log_(exchange.log),
      traps_(new TrapSet(plan_.traps.entries())),
      dice_(plan_.chooser.seed) {}

void Delayer::adjust_hooks(ProbeHooks& hooks) {
  the_delayer = this;
  hooks.mark = before_call;
}

void Delayer::thread_created(Thread* /*parent*/, Thread& child, Address /*stack*/, std::size_t /*size*/) {
  const std::lock_guard guard(lock_);
  traps_->thread_started(child.id, kernel::now());
}

// Another thread may have been changing the containers, so they are abandoned.
void Delayer::forked(Thread& /*survivor*/) {
  lock_.reset();
  traps_ = new TrapSet(plan_.traps.entries());
  std::construct_at(&sleepers_);
  sleeper_count_ = 0;
}

// A hot site is not counted any further, since its cores would fight over the counter.
bool Delayer::samples(Probe& probe) const {
  constexpr std::uint64_t opening = 1024;
  constexpr std::uint64_t one_in = 1024;
  if (!runtime.threaded) return false;
  const std::atomic_ref count(probe.count);
  if (count.load(std::memory_order_relaxed) < opening) return ++count != 0;
  return mix(0, __rdtsc()) % (sleeper_count_ != 0 ? one_in / 64 : one_in) == 0;
}

void Delayer::access(Thread& thread, Probe& probe, Address address, std::size_t size, AccessKind kind) {
  const bool is_atomic = (probe.flags & probe_atomic) != 0 ||
                         (probe.kind != ProbeKind::access && probe.kind != ProbeKind::range &&
                          (probe.flags & (probe_guessed | probe_updates)) == 0);
  if (is_atomic || !samples(probe)) return;
  visit({{thread.id, site_at(&probe, probe.offset), kind == AccessKind::write}, address, size});
}

RETREAD_PROBE_HANDLER void Delayer::before_call(Address first_argument, Probe* probe) {
  Thread* thread = current_thread;
  if (thread == nullptr || !the_delayer->samples(*probe)) return;
  const SiteKey site = site_at(probe, probe->offset);
  const std::span calls = the_delayer->plan_.unsafe_calls.entries();
  const auto call = std::ranges::lower_bound(calls, site, {}, &UnsafeCall::site);
  if (call == calls.end() || call->site != site) return;
  the_delayer->visit(
      {{thread->id, site, call->writes}, call->state != 0 ? call->state : first_argument, 1, true});
}

void Delayer::log_changes() {
  for (const Trap& trap : traps_->changes()) log_.traps.append(trap);
  traps_->clear_changes();
}

void Delayer::catch_sleepers(const Touch& touch) {
  for (Sleeper* sleeper : sleepers_) {
    if (!sleeper->touch.conflicts_with(touch) || sleeper->caught.exchange(1) != 0) continue;
    log_.conflicts.append({sleeper->touch, touch, touch.address, touch.is_call});
    traps_->caught(sleeper->touch.site, touch.site);
    kernel::futex_wake(sleeper->caught);
  }
}

void Delayer::visit(Touch touch) {
  touch.time = kernel::now();
  Sleeper sleeper{touch};
  {
    const std::lock_guard guard(lock_);
    catch_sleepers(touch);
    // Two threads that slept at the same access would wake together, and neither would catch the other.
    const bool taken = std::ranges::any_of(sleepers_, [&touch](const Sleeper* other) {
      return other->touch.site == touch.site && other->touch.address == touch.address;
    });
    const bool delays = dice_.below(Trap::certain) < traps_->touch(touch) && delays_ < most_delays && !taken;
    log_changes();
    if (!delays) return;
    ++delays_;
    sleepers_.push_back(&sleeper);
    ++sleeper_count_;
  }
  const std::int64_t end = touch.time + delay_length;
  for (std::int64_t now = touch.time; now < end && sleeper.caught == 0; now = kernel::now()) {
    kernel::futex_wait(sleeper.caught, 0, end - now);
  }
  const std::lock_guard guard(lock_);
  std::erase(sleepers_, &sleeper);
  --sleeper_count_;
  if (sleeper.caught == 0) traps_->delay_ended(touch, kernel::now());
  log_changes();
}

}  // namespace retread::explorer
