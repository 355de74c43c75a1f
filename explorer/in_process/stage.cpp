#include "explorer/in_process/stage.h"

#include <utility>

namespace retread::explorer {
namespace {

constexpr std::uint32_t spin_repetitions = 32;
// For a thread that has been found spinning and has done nothing new since.
constexpr std::uint32_t further_repetitions = 4;
constexpr std::uint64_t decisions_per_share = 1000;

}  // namespace

Stage::Stage(Chooser& chooser, const Plan& plan, RunLog& log, std::uint32_t process)
    : chooser_(chooser), plan_(plan), log_(log), process_(process) {
  created(ThreadId::main);
  last_ = &player(ThreadId::main);
}

void Stage::created(ThreadId thread) {
  if (players_.size() <= number_of(thread)) players_.resize(number_of(thread) + 1);
  players_[number_of(thread)] = new Player{{.name = name_of(thread)}};
  chooser_.created(player(thread));
}

void Stage::ended(ThreadId thread) {
  player(thread).ended = true;
  player(thread).operation = {.kind = Operation::Kind::other};
}

void Stage::begin_operation(Player& player, const Operation& operation, std::uint64_t value) {
  using enum Operation::Kind;
  player.operation = operation;
  player.history = mix(mix(player.history, operation.kind), operation.place);

  const std::uint64_t hash = mix(mix(mix(value, operation.kind), operation.place), operation.address);
  const bool is_new = std::ranges::find(player.recent, hash) == player.recent.end();
  if (is_new) player.recent[player.novelties++ % player.recent.size()] = hash;
  // Spin loops are made of reads, atomics, locks and sleeps.
  const bool works = is_new || operation.kind == write || operation.kind == created_thread;
  player.repetitions = works ? 0 : player.repetitions + 1;
  player.spinning = player.spinning && !works;
  player.changes_something = is_new && (operation.kind == write || operation.kind == atomic ||
                                        operation.kind == sync || operation.kind == system_call);
  if (player.changes_something && value == 0) ++log_.novelties;
}

bool Stage::arrive(ThreadId thread, const Operation& operation, std::uint64_t value) {
  Player& arriving = player(thread);
  begin_operation(arriving, operation, value);
  arriving.at_point = true;
  return arriving.repetitions >= spin_repetitions;
}

bool Stage::pass(ThreadId thread, const Operation& operation) {
  const bool spins = arrive(thread, operation);
  player(thread).at_point = false;
  return spins;
}

void Stage::suspend(ThreadId thread, Address mutex) {
  released(thread, mutex);
  needs(thread, mutex);
  Player& waiter = player(thread);
  waiter.operation.address = mutex;
  waiter.history = mix(waiter.history, 1);
  waiter.operation.place = resumption_of(waiter.operation.place);
}

void Stage::acquired(ThreadId thread, Address lock, Place place) {
  owners_[lock | 1U] = thread;
  player(thread).locks.push_back({lock, place});
}

void Stage::released(ThreadId thread, Address lock) {
  ThreadId& owner = owners_[lock | 1U];
  std::vector<HeldLock>& locks = player(thread).locks;
  const auto held = std::ranges::find(locks.rbegin(), locks.rend(), lock, &HeldLock::lock);
  if (held != locks.rend()) locks.erase(std::next(held).base());
  if (std::ranges::find(locks, lock, &HeldLock::lock) == locks.end()) owner = ThreadId::none;
}

Place Stage::gate_of(ThreadId thread) {
  const std::vector<HeldLock>& locks = player(thread).locks;
  return locks.empty() ? Place::none : locks.front().place;
}

bool Stage::is_locked_out(const Player& player) {
  const ThreadId* owner = player.needed_mutex != 0 ? owners_.find(player.needed_mutex | 1U) : nullptr;
  return owner != nullptr && *owner != ThreadId::none && *owner != player.name.thread &&
         !this->player(*owner).ended;
}

Occasion Stage::judge(Player& last, bool can_go_on) {
  const bool at_point = std::exchange(last.at_point, false);
  const bool yields = last.operation.kind == Operation::Kind::sleep;
  const bool slice_ended = can_go_on && !at_point;
  if (slice_ended && !yields) last.operation = {.kind = Operation::Kind::other};
  if (can_go_on) ++last.points;
  const bool share_ended = ++decisions_ % decisions_per_share == 0 || slice_ended;
  // A thread that polls under a lock must give way without it, or nobody could change what it polls.
  const std::uint32_t enough = last.locks.empty() ? spin_repetitions : 2 * spin_repetitions;
  if (last.repetitions >= enough || (slice_ended && last.spinning)) {
    last.repetitions = spin_repetitions - further_repetitions;
    last.spinning = true;
    return Occasion::spin;
  }
  if (!share_ended) return Occasion::point;
  if (extra_shares_ == 0) return Occasion::share;
  --extra_shares_;
  return Occasion::point;
}

bool Stage::is_stalled(const Player& last, bool gives_way) {
  constexpr std::uint64_t cost_of_a_slice = 20;
  if (gives_way || last.spinning)
    futility_ += last.operation.kind == Operation::Kind::other ? cost_of_a_slice : 1;
  return futility_ > tolerated_futility_;
}

// A program that has stalled once will again, and is given less time for it.
void Stage::note_progress() {
  constexpr std::uint64_t least_tolerance = 16;
  if (futility_ > tolerated_futility_ / 4)
    tolerated_futility_ = std::max(tolerated_futility_ * 3 / 4, least_tolerance);
  futility_ = 0;
  last_progress_ = decisions_;
}

std::uint32_t Stage::list_options(std::span<const Contender> candidates, Occasion occasion) {
  using enum Contender::State;
  // Giving way lets in every thread, so that a wrong belief about a mutex starves none.
  const auto is_welcome = [&](const Contender& candidate) {
    if (occasion == Occasion::share || occasion == Occasion::spin) return candidate.state != running;
    return !is_locked_out(player(candidate.thread->id));
  };
  // The default ends a sleep early only for the sake of a thread that waits.
  const bool any_welcome = std::ranges::any_of(candidates, [&](const Contender& candidate) {
    return (candidate.state != asleep || occasion == Occasion::spin) && is_welcome(candidate);
  });

  options_.clear();
  candidate_of_option_.clear();
  std::uint32_t awake = 0;
  for (std::size_t index = 0; index < candidates.size(); ++index) {
    if (!is_welcome(candidates[index]) && (any_welcome || index != 0)) continue;
    Player& option = player(candidates[index].thread->id);
    option.asleep = candidates[index].state == asleep;
    option.fatigue = option.gave_way_at > last_progress_ ? option.gave_way_at : 0;
    options_.push_back(&option);
    candidate_of_option_.push_back(index);
    if (!option.asleep) ++awake;
  }
  return awake;
}

std::size_t Stage::direct(std::span<const Contender> candidates) {
  Player& last = *last_;
  const bool can_go_on = candidates[0].state == Contender::State::running;
  Occasion occasion = judge(last, can_go_on);
  const bool gives_way = occasion != Occasion::point;
  if (gives_way) last.gave_way_at = decisions_;
  if (!can_go_on) occasion = last.ended ? Occasion::ended : Occasion::blocked;
  std::uint32_t awake = list_options(candidates, occasion);
  if (is_stalled(last, gives_way)) {
    options_.resize(1);
    awake = std::min(awake, 1U);
  }
  if (occasion == Occasion::point && is_locked_out(last)) occasion = Occasion::blocked;

  const std::size_t chosen =
      chooser_.choose({options_, last, occasion, gives_way, log_.decisions.appended()});
  last_ = &player(options_[chosen]->name.thread);
  if (std::exchange(last_->changes_something, false)) note_progress();
  log_.decisions.append({last.name, last.operation, last.points, occasion, last_->name.thread,
                         static_cast<std::uint32_t>(chosen), static_cast<std::uint32_t>(options_.size()),
                         awake});
  return candidate_of_option_[chosen];
}

bool Stage::awaits_outside(std::span<const Contender> candidates) {
  constexpr std::uint32_t most_waits_at_one_place = 8;
  if (!plan_.expects_outside_events) return false;
  const Player* held = nullptr;
  for (const Contender& candidate : candidates) {
    const Player& option = player(candidate.thread->id);
    if (candidate.state == Contender::State::asleep || is_locked_out(option)) continue;
    if (!chooser_.holds(option)) return false;
    held = &option;
  }
  return held != nullptr &&
         outside_waits_[static_cast<std::uint64_t>(held->operation.place) | 1U]++ < most_waits_at_one_place;
}

}  // namespace retread::explorer
