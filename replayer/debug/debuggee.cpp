#include "replayer/debug/debuggee.h"

#include <fmt/core.h>

#include "common/messages.h"

namespace retread {

Debuggee::Debuggee(const Recording& recording, const Schedule& schedule, DebuggedReplay::Settings settings)
    : recording_(recording), schedule_(schedule), settings_(std::move(settings)) {
  restart(settings_.process, settings_.ticking);
}

// Another process, or other probes, take a replay of their own from the start.
void Debuggee::restart(std::uint32_t process, Ticking ticking) {
  if (replay_) settings_.shown = replay_->shown();
  settings_.process = process;
  settings_.ticking = ticking;
  replay_.reset();
  replay_ = std::make_unique<DebuggedReplay>(recording_, schedule_, settings_);
  process_id_ = cursor().fibers().at(0).recorded_id;
  child_.reset();
  follows_child_ = false;
}

// Checking every load would slow all sessions down, for the sake of a few.
void Debuggee::check_reads() {
  if (settings_.ticking == Ticking::checks_all ||
      std::ranges::none_of(traps_.watchpoints, &Watchpoint::reads))
    return;
  const Position here = replay_->timeline().now();
  restart(settings_.process, Ticking::checks_all);
  replay_->timeline().seek(here);
}

std::vector<Fiber> Debuggee::threads() {
  if (!replay_) return {};
  if (!follows_child_) return cursor().fibers();
  // Until it runs, the child is its parent's image.
  Fiber only = cursor().fiber(cursor().sight().thread).value();
  only.recorded_id = process_id_;
  return {only};
}

bool Debuggee::follow_child() {
  if (!child_ || follows_child_) return false;
  follows_child_ = true;
  process_id_ = child_->new_id;
  traps_ = {};
  return true;
}

Halt Debuggee::halt_here(Halt::Kind kind, ThreadId wanted) {
  for (const ThreadId thread : {wanted, cursor().sight().thread}) {
    if (cursor().fiber(thread)) return {kind, thread};
  }
  return {kind, cursor().fibers().at(0).id};
}

Halt Debuggee::start_again() {
  if (follows_child_) restart(child_.value().value, settings_.ticking);
  withheld_.reset();
  is_detached_ = false;
  traps_ = {};
  replay_->timeline().seek(replay_->timeline().beginning());
  return halt_here(Halt::Kind::step);
}

std::optional<int> Debuggee::end() {
  cursor().end_diversion();
  while (is_detached_ && cursor().sight().kind != Sight::Kind::gone)
    replay_->timeline().run({}, std::nullopt);
  return replay_->end();
}

Halt Debuggee::resume(const Resumption& how) {
  if (!how.alone && !follows_child_ && replay_->timeline().take_interruption())
    return {Halt::Kind::signal, halt_here(Halt::Kind::signal).thread, SIGINT};
  if (const std::optional<ThreadId> caller = cursor().detour(); caller && !how.backwards && !destination_) {
    if (!how.alone || how.alone == caller) return run_in_copy(how);
    return {Halt::Kind::signal, *how.alone, ignored_signal};
  }
  if (cursor().is_diverted() && !has_run_in_copy_)
    messages_ += "retread: the changes were made in a copy, which is thrown away; the recorded run goes on\n";
  has_run_in_copy_ = false;
  cursor().end_diversion();

  if (follows_child_) {
    const Notice child = child_.value();
    if (child.kind == Notice::Kind::spawns)
      return note({.kind = Halt::Kind::new_process, .notice = {Notice::Kind::executes, 0, child.value}});
    restart(child.value, settings_.ticking);
    const std::optional<ThreadId> only = ThreadId::main;
    return resume({how.backwards, how.stepping ? only : std::nullopt, how.alone ? only : std::nullopt});
  }

  // A thread that is resumed alone twice is meant to be.
  const bool may_bounce =
      how.alone && std::exchange(bounced_, ThreadId::none) != *how.alone && !how.backwards;
  if (may_bounce && (destination_ || (withheld_ && withheld_->thread != how.alone)))
    return {Halt::Kind::signal, bounced_ = *how.alone, ignored_signal};
  bounced_ = ThreadId::none;
  const std::optional<Halt> withheld = std::exchange(withheld_, std::nullopt);
  if (destination_) return travel(*std::exchange(destination_, std::nullopt));
  if (withheld && !how.backwards && !how.alone &&
      (withheld->kind != Halt::Kind::breakpoint || traps_.breakpoints.contains(replay_->timeline().now().pc)))
    return note(*withheld);

  child_.reset();
  check_reads();
  if (!how.backwards) return run_forwards(how, may_bounce);
  return how.stepping ? replay_->reverser().step(traps_, *how.stepping, how.alone.has_value())
                      : replay_->reverser().run(traps_);
}

Halt Debuggee::run_in_copy(const Resumption& how) {
  has_run_in_copy_ = true;
  const Halt halt = replay_->timeline().run(traps_, how.stepping);
  if (cursor().sight().kind == Sight::Kind::refused_call) {
    messages_ +=
        "retread: this runs alone in a copy of the process, where it can neither wait for another "
        "thread nor end the process\n";
  }
  return halt;
}

Halt Debuggee::run_forwards(const Resumption& how, bool may_bounce) {
  Timeline& timeline = replay_->timeline();
  Traps traps = traps_;
  // gdb has lifted the breakpoint that it steps over, but the other threads must not get past it.
  const Address lifted = how.alone && how.stepping ? cursor().registers(*how.alone).rip : 0;
  const bool adds = lifted != 0 && may_bounce && traps.breakpoints.insert(lifted).second;
  for (bool is_there = cursor().sight().thread == how.alone && !timeline.now().is_tick();;) {
    Halt halt = timeline.run(traps, how.stepping);
    const bool is_own = !how.alone || halt.thread == how.alone || !cursor().fiber(*how.alone);
    if (is_own && adds && halt.kind == Halt::Kind::breakpoint && timeline.now().pc == lifted) {
      if (!std::exchange(is_there, true)) continue;
      halt.kind = Halt::Kind::step;
    }
    if (is_own) return note(halt);
    if (halt.kind == Halt::Kind::signal && halt.number == SIGINT) return {halt.kind, *how.alone, SIGINT};
    if (!may_bounce) continue;
    withheld_ = halt;
    if (how.stepping && cursor().registers(*how.alone).rip != lifted) return {Halt::Kind::step, *how.alone};
    return {Halt::Kind::signal, bounced_ = *how.alone, ignored_signal};
  }
}

Halt Debuggee::note(const Halt& halt) {
  if (halt.kind != Halt::Kind::new_process) return halt;
  if (halt.notice.kind != Notice::Kind::executes) {
    child_ = halt.notice;
    return halt;
  }
  restart(halt.notice.value, settings_.ticking);
  traps_ = {};
  return {.kind = halt.kind, .thread = ThreadId::main, .notice = halt.notice};
}

std::string Debuggee::where() {
  const Sight& sight = cursor().sight();
  const std::optional<Fiber> fiber = cursor().fiber(sight.thread);
  if (sight.kind == Sight::Kind::gone) return "the process has ended\n";
  return fmt::format("process {}, {} tick {}, after event {}:{}\n", settings_.process,
                     sight.position.is_tick() ? "at" : "past", sight.position.ticks, number_of(sight.thread),
                     fiber ? fiber->events : 0);
}

std::string Debuggee::mark(std::string name) {
  if (name.empty()) name = std::to_string(marks_.size() + 1);
  if (name == "start" || name == "end" || Destination::parse(name))
    return fmt::format("retread: '{}' already names a place\n", printable(name));
  if (cursor().sight().kind == Sight::Kind::gone || follows_child_)
    return "retread: there is nothing to mark here\n";
  cursor().end_diversion();
  marks_[name] = {settings_.process, replay_->timeline().now()};
  return fmt::format("'goto {}' comes back here\n", printable(name));
}

Halt Debuggee::travel(const std::string& destination) {
  Timeline& timeline = replay_->timeline();
  ThreadId thread = ThreadId::none;
  const auto mark = marks_.find(destination);
  const std::optional<Destination> event = Destination::parse(destination);
  std::string problem;
  if (destination == "start") {
    timeline.seek(timeline.beginning());
  } else if (destination == "end") {
    if (!go_to_end(timeline)) problem = "has not been reached";
  } else if (mark != marks_.end() && mark->second.process == settings_.process) {
    timeline.seek(mark->second.position);
  } else if (mark != marks_.end()) {
    problem = fmt::format("is in process {}", mark->second.process);
  } else if (event) {
    thread = event->access ? event->access->thread : event->thread;
    if (!go_to(timeline, replay_->reverser(), *event)) problem = "has not been reached";
  } else {
    problem = "is neither a mark, THREAD:EVENT, 'start' nor 'end'";
  }
  if (!problem.empty()) messages_ += fmt::format("retread: '{}' {}\n", printable(destination), problem);
  return halt_here(Halt::Kind::arrival, thread);
}

}  // namespace retread
