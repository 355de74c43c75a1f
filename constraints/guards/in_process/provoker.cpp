#include "constraints/guards/in_process/provoker.h"

#include <utility>

#include "runtime/runtime.h"

namespace retread {
namespace {

// In nanoseconds of the serial clock. A server's clients do not follow it, so pauses can take as long for
// real.
constexpr std::int64_t briefest_pause = 100'000;
constexpr std::int64_t longest_pause = 150 * kernel::nanoseconds_per_millisecond;
constexpr std::int64_t all_pauses = 1500 * kernel::nanoseconds_per_millisecond;

bool keeps_out(Role one, Role other) {
  return one == Role::first ? other == Role::second : one == Role::exclusive || other == Role::exclusive;
}

}  // namespace

// A long pause reaches an intruder that comes once and late. But the other threads may finish all their work
// during it, so in every other trial the pauses begin short.
Provoker::Provoker(const Plan& plan, const Workers& workers)
    : plan_(plan),
      workers_(workers),
      dice_(plan.header().trial_seed),
      is_plain_(dice_ == 0 || dice_ == 2),
      awaits_stranger_(dice_ == 2),
      patience_(plan.guards().size(), dice_ % 2 == 0 ? longest_pause : briefest_pause),
      time_left_(all_pauses) {}

std::uint64_t Provoker::roll(std::uint64_t sides) {
  dice_ = dice_ * 6364136223846793005 + 1442695040888963407;
  return (dice_ >> 33U) % sides;
}

void Provoker::nap(Worker& worker, std::int64_t nanoseconds) {
  kernel::FutexWord unused{};
  time_left_ -= nanoseconds;
  runtime.stalling->hold(*worker.thread, unused, 0, nanoseconds);
}

void Provoker::make_way(Worker& worker) {
  making_way_ = true;
  nap(worker, briefest_pause);
}

void Provoker::pause(Worker& worker, const Stay& stay) {
  if (&worker == intruder_ && sequel_ == Sequel::stops_inside) return make_way(worker);
  if (awaits_stranger_ && pauser_ != nullptr && stay.region == paused_in_.region) {
    runtime.stalling->hold(*worker.thread, pauses_ended_, pauses_ended_, 2 * longest_pause);
    return;
  }
  // A window may have several places to pause at, and the later ones need their turn.
  if (pauser_ != nullptr || time_left_ <= 0 || workers_.is_alone(worker) || (!is_plain_ && roll(2) == 0))
    return;
  pauser_ = &worker;
  paused_in_ = stay;
  sequel_ = is_plain_ ? Sequel::others_run_on : static_cast<Sequel>(roll(3));
  intrusion_ = 0;
  std::int64_t& patience = patience_[plan_[stay.region].guard];
  const std::int64_t began = runtime.stalling->now();
  runtime.stalling->hold(*worker.thread, intrusion_, 0, patience);
  time_left_ -= runtime.stalling->now() - began;
  if (intruder_ == nullptr) {
    patience = std::min(2 * patience, longest_pause);
  } else if (sequel_ == Sequel::others_run_on) {
    nap(worker, briefest_pause << roll(3));
  }
  pauser_ = intruder_ = nullptr;
  making_way_ = false;
  ++pauses_ended_;
  if (awaits_stranger_) runtime.stalling->let_go(pauses_ended_);
}

void Provoker::entering(Worker& worker, const Stay& stay) {
  if (pauser_ == nullptr || pauser_ == &worker) return;
  if (making_way_) return make_way(worker);
  if (awaits_stranger_ && stay.region == paused_in_.region) return;
  if (intruder_ != nullptr || stay.slot != paused_in_.slot || stay.key != paused_in_.key ||
      !keeps_out(plan_[paused_in_.region].role, plan_[stay.region].role)) {
    return;
  }
  intruder_ = &worker;
  ++plan_.guards()[plan_[stay.region].guard].intrusions;
  is_counted_ = true;
  intrusion_ = 1;
  runtime.stalling->let_go(intrusion_);
}

void Provoker::stalled(const Worker& worker) {
  if (&worker == intruder_ && std::exchange(is_counted_, false))
    --plan_.guards()[plan_[paused_in_.region].guard].intrusions;
}

void Provoker::leaving(Worker& worker) {
  if (&worker == intruder_ && sequel_ != Sequel::others_run_on) make_way(worker);
}

}  // namespace retread
