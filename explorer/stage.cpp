#include "explorer/stage.h"

#include <utility>

namespace retread::explorer {
namespace {

using enum Operation::Kind;

constexpr std::uint32_t spin_repetitions = 32;
constexpr std::uint64_t fair_share = 1000;

}  // namespace

Stage::Stage(Chooser& chooser, RunLog& log, std::uint32_t process)
    : chooser_(chooser), log_(log), process_(process) {
  created(ThreadId::main);
  last_ = &player(ThreadId::main);
}

void Stage::created(ThreadId thread) {
  if (players_.size() <= number_of(thread)) players_.resize(number_of(thread) + 1);
  players_[number_of(thread)] = new Player{{.name = {process_, thread}}};
  chooser_.created(player(thread));
}

void Stage::ended(ThreadId thread) { player(thread).ended = true; }

void Stage::begin_operation(Player& player, const Operation& operation) {
  if (player.operation.site != SiteKey::none) player.previous_site = player.operation.site;
  player.operation = operation;
  player.history = mix(mix(player.history, operation.kind), operation.site);

  const std::uint64_t hash = mix(mix(mix(0, operation.kind), operation.site), operation.address);
  const bool is_new = std::ranges::find(player.recent, hash) == player.recent.end();
  if (is_new) player.recent[player.novelties++ % player.recent.size()] = hash;
  // Spin loops are made of reads, atomics, locks and sleeps.
  const bool works = operation.kind == write || operation.kind == created_thread;
  player.repetitions = is_new || works ? 0 : player.repetitions + 1;
  player.changes_something =
      is_new && (operation.kind == write || operation.kind == atomic || operation.kind == sync);
}

bool Stage::arrive(ThreadId thread, const Operation& operation, bool waits_for_mutex) {
  Player& arriving = player(thread);
  begin_operation(arriving, operation);
  arriving.at_point = true;
  arriving.waits_for_mutex = waits_for_mutex;
  return arriving.repetitions >= spin_repetitions;
}

void Stage::pause(ThreadId thread, Operation::Kind kind) {
  begin_operation(player(thread), {.kind = kind});
  player(thread).at_point = false;
}

void Stage::finish_call(ThreadId thread) { player(thread).waits_for_mutex = false; }

bool Stage::is_locked_out(const Player& player) {
  const ThreadId* owner = player.waits_for_mutex ? owners_.find(player.operation.address | 1U) : nullptr;
  return owner != nullptr && *owner != ThreadId::none && *owner != player.name.thread;
}

std::uint32_t Stage::list_options(std::span<const Candidate> candidates, Occasion occasion) {
  using enum Candidate::State;
  // A yield lets in every thread, so that a wrong belief about a mutex starves none.
  const auto is_welcome = [&](const Candidate& candidate) {
    if (occasion == Occasion::yield) return candidate.state != running;
    return !is_locked_out(player(candidate.thread->id));
  };
  const bool any_welcome = std::ranges::any_of(candidates, [&](const Candidate& candidate) {
    return candidate.state != asleep && is_welcome(candidate);
  });

  options_.clear();
  candidate_of_option_.clear();
  std::uint32_t awake = 0;
  for (std::size_t index = 0; index < candidates.size(); ++index) {
    if (!is_welcome(candidates[index]) && (any_welcome || index != 0)) continue;
    options_.push_back(&player(candidates[index].thread->id));
    candidate_of_option_.push_back(index);
    if (candidates[index].state != asleep) ++awake;
  }
  return awake;
}

std::size_t Stage::direct(std::span<const Candidate> candidates) {
  Player& last = *last_;
  const bool can_go_on = candidates[0].state == Candidate::State::running;
  const bool at_point = std::exchange(last.at_point, false);
  if (can_go_on && !at_point && last.operation.kind != sleep) last.operation = {.kind = other};
  if (can_go_on) ++last.points;
  const bool gives_way =
      ++decisions_ % fair_share == 0 || last.repetitions >= spin_repetitions || (can_go_on && !at_point);
  if (gives_way) last.repetitions = 0;

  Occasion occasion = last.ended ? Occasion::ended : Occasion::blocked;
  if (can_go_on) occasion = gives_way ? Occasion::yield : Occasion::point;
  const std::uint32_t awake = list_options(candidates, occasion);
  if (occasion == Occasion::point && options_[0] != &last) occasion = Occasion::blocked;

  const std::size_t chosen =
      chooser_.choose({options_, last, occasion, gives_way, progress_, log_.decisions.appended()});
  last_ = &player(options_[chosen]->name.thread);
  progress_ = std::exchange(last_->changes_something, false);
  log_.decisions.append({last.name, last.operation, last.points, occasion, last_->name.thread,
                         static_cast<std::uint32_t>(chosen), static_cast<std::uint32_t>(options_.size()),
                         awake});
  return candidate_of_option_[chosen];
}

}  // namespace retread::explorer
