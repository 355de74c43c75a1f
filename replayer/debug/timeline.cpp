#include "replayer/debug/timeline.h"

#include <sys/wait.h>

#include "common/user_error.h"
#include "replayer/debug/step.h"

namespace retread {
namespace {

using namespace std::chrono_literals;

bool starts_process(const Notice& notice) {
  return notice.kind == Notice::Kind::forks || notice.kind == Notice::Kind::spawns ||
         notice.kind == Notice::Kind::executes;
}

}  // namespace

Timeline::Timeline(Session& session, std::uint64_t memory_limit, std::function<bool()> is_interrupted)
    : snapshots_(std::make_unique<Tracee>(session), memory_limit),
      cursor_(snapshots_.at(snapshots_.first_tick()), session),
      is_interrupted_(std::move(is_interrupted)),
      last_beat_(now().ticks) {}

const Sight& Timeline::advance(Places places, std::uint64_t tick) {
  if (const Notice& notice = cursor_.sight().notice;
      starts_process(notice) && started_processes_.insert(notice.value).second)
    cursor_.tracee().copy()->release();
  cursor_.tracee().ticker().prints_again = prints_again_;
  const Clock::time_point began = Clock::now();
  const Sight& sight = cursor_.advance(std::move(places), std::min(tick, last_beat_ + stride_));
  since_beat_ += Clock::now() - began;
  if (sight.notice.kind == Notice::Kind::end) fatal_signal_ = static_cast<int>(sight.notice.value);
  if (sight.kind == Sight::Kind::gone && !cursor_.is_diverted()) has_ended_ = true;
  if (sight.kind == Sight::Kind::tick && sight.position.ticks - last_beat_ >= stride_) beat();
  return sight;
}

void Timeline::beat() {
  constexpr std::uint64_t shortest_stride = 64;
  constexpr int runs_per_snapshot = 10;
  stride_ = std::clamp(since_beat_ < 5ms ? stride_ * 2 : stride_ / 2, shortest_stride, Ticker::alarm_period);
  interrupted_ = interrupted_ || is_interrupted_();
  if (snapshots_.latest_up_to(now().ticks) > std::exchange(last_beat_, now().ticks)) since_snapshot_ = {};
  since_snapshot_ += std::exchange(since_beat_, {});
  if (cursor_.is_diverted() ||
      since_snapshot_ < std::max<Clock::duration>(40ms, snapshot_cost_ * runs_per_snapshot))
    return;
  const Clock::time_point began = Clock::now();
  snapshots_.take(cursor_.tracee());
  snapshot_cost_ = (3 * snapshot_cost_ + (Clock::now() - began)) / 4;
  since_snapshot_ = {};
}

const Sight& Timeline::advance_towards(const Position& goal, Places places) {
  const bool is_near = now().ticks == goal.ticks;
  if (is_near && !goal.is_tick()) places.insert(goal.pc);
  const Sight& sight = advance(std::move(places), goal.ticks);
  if (sight.position.ticks > goal.ticks) {
    throw UserError(sight.kind == Sight::Kind::gone ? "the replay has been ended"
                                                    : "the replay has not come to the same place again");
  }
  return sight;
}

void Timeline::restore(std::uint64_t snapshot) {
  cursor_.restore(snapshots_.at(snapshot));
  last_beat_ = snapshot;
  since_beat_ = since_snapshot_ = {};
}

void Timeline::run_to_tick(std::uint64_t tick) {
  while (now().ticks < tick) advance_towards({tick}, {});
}

void Timeline::seek(const Position& goal) {
  cursor_.end_diversion();
  cursor_.watch({});
  if (now() == goal && cursor_.sight().kind != Sight::Kind::fault) return;
  const std::uint64_t snapshot = snapshots_.latest_up_to(goal.ticks);
  const bool leads_there = now().ticks < goal.ticks || now() == Position{goal.ticks};
  if (!leads_there || now().ticks < snapshot) restore(snapshot);
  // Whoever goes back once mostly goes a little further back next.
  constexpr std::uint64_t near = 2000;
  if (goal.ticks - now().ticks > 8 * near) {
    run_to_tick(goal.ticks - near);
    snapshots_.take(cursor_.tracee());
  }
  while (now() != goal) advance_towards(goal, {});
}

void Timeline::leave_stub() {
  while (cursor_.sight().is_in_stub) advance(Step(cursor_, cursor_.sight().thread).places(), 0);
}

std::optional<Halt> Timeline::halt_of_its_own(const Sight& sight) {
  using enum Halt::Kind;
  if (sight.kind == Sight::Kind::gone) {
    const int status = cursor_.tracee().wait_status();
    if (WIFSIGNALED(status)) return Halt{killed, {}, WTERMSIG(status)};
    return fatal_signal_ != 0 ? Halt{killed, {}, fatal_signal_} : Halt{exited, {}, WEXITSTATUS(status)};
  }
  if (sight.kind == Sight::Kind::fault) return Halt{signal, sight.thread, cursor_.tracee().signal()};
  if (sight.kind == Sight::Kind::refused_call) return Halt{signal, sight.thread, SIGSYS};
  if (sight.notice.kind == Notice::Kind::signal)
    return Halt{signal, sight.thread, static_cast<int>(sight.notice.value)};
  if (sight.notice.kind == Notice::Kind::stuck) throw UserError("no thread of the replay can go on");
  if (starts_process(sight.notice))
    return Halt{.kind = new_process, .thread = sight.thread, .notice = sight.notice};
  return std::nullopt;
}

Halt Timeline::run(const Traps& traps, std::optional<ThreadId> stepping) {
  cursor_.watch(traps.watchpoints);
  std::optional<Step> step;
  if (stepping) step.emplace(cursor_, *stepping);
  std::optional<Halt> owed;  // until the process is out of a stub
  for (;;) {
    Places places = traps.breakpoints;
    if (step) places.insert(step->places().begin(), step->places().end());
    if (owed) places.merge(Places(Step(cursor_, owed->thread).places()));
    prints_again_ = true;
    const Sight& sight = advance(std::move(places), owed ? 0 : no_tick);
    prints_again_ = false;
    if (const std::optional<Halt> halt = halt_of_its_own(sight)) return *halt;
    if (sight.hit)
      owed = {.kind = Halt::Kind::watchpoint, .thread = sight.thread, .watchpoint = sight.hit->watchpoint};
    const bool is_at_breakpoint = cursor_.is_at_one_of(traps.breakpoints);
    if (is_at_breakpoint && (!owed || owed->kind != Halt::Kind::watchpoint))
      return {Halt::Kind::breakpoint, sight.thread};
    if (!owed && interrupted_ && cursor_.fiber(sight.thread) && take_interruption())
      owed = {Halt::Kind::signal, sight.thread, SIGINT};
    if (owed && !sight.is_in_stub) return *owed;
    if (!step || !step->has_ended()) continue;
    if (!step->only_arrives()) return {Halt::Kind::step, sight.thread};
    step.emplace(cursor_, sight.thread);
  }
}

}  // namespace retread
