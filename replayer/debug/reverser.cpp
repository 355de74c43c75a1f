#include "replayer/debug/reverser.h"

#include "replayer/debug/step.h"

namespace retread {

std::vector<Reverser::Finding> Reverser::scan(const Position& from, const Position& to, const Traps& traps,
                                              const std::function<bool()>& wanted) {
  timeline_.seek(from);
  cursor_.watch(traps.watchpoints);
  std::vector<Finding> findings;
  while (timeline_.now() != to) {
    const Sight& sight = timeline_.advance_towards(to, traps.breakpoints);
    if (sight.hit) findings.push_back({sight.thread, sight.position, sight.hit});
    if (sight.position != to && cursor_.is_at_one_of(traps.breakpoints) && (!wanted || wanted()))
      findings.push_back({sight.thread, sight.position, std::nullopt});
  }
  return findings;
}

bool Reverser::extend(Search& search, const std::function<bool()>& wanted) {
  // Short stretches come first, since each hit of a busy breakpoint takes time.
  constexpr std::uint64_t growth = 8;
  Snapshots& snapshots = timeline_.snapshots();
  for (std::uint64_t reach = 256; search.findings.empty();
       reach = std::min(reach, no_tick / growth) * growth) {
    const Position end = search.searched_from;
    if (end == Position{snapshots.first_tick()} || timeline_.take_interruption()) return false;
    const std::uint64_t last = end.is_tick() ? end.ticks - 1 : end.ticks;
    search.searched_from = {std::max(last - std::min(last, reach), snapshots.latest_up_to(last))};
    search.findings = scan(search.searched_from, end, search.traps, wanted);
  }
  return true;
}

Halt Reverser::report(const Finding& finding) {
  if (!finding.hit) {
    timeline_.seek(finding.position);
    return {Halt::Kind::breakpoint, finding.thread};
  }
  std::optional<Position> before = finding.hit->before;
  if (!before) {
    // A call that has waited has made its change since the thread last got its turn.
    timeline_.seek(finding.position);
    const std::uint64_t came_at = cursor_.fiber(finding.thread).value_or(Fiber{}).came_at;
    const Position turn{
        std::max(std::min(came_at, finding.position.ticks - 1), timeline_.snapshots().first_tick())};
    before = previous(finding.thread, turn.ticks).value_or(turn);
  }
  timeline_.seek(*before);
  timeline_.leave_stub();
  // The runtime writes to the stack of a thread that has yet to begin.
  const ThreadId thread = cursor_.fiber(finding.thread) ? finding.thread : cursor_.fibers().at(0).id;
  return {.kind = Halt::Kind::watchpoint, .thread = thread, .watchpoint = finding.hit->watchpoint};
}

Halt Reverser::run(const Traps& traps) {
  const Position here = timeline_.now();
  const auto stepped = std::exchange(stepped_alone_, std::nullopt);
  const Position origin = stepped && stepped->second == here ? stepped->first : here;
  if (!search_ || search_->traps != traps || search_->reported != origin) search_ = {traps, origin};
  while (extend(*search_)) {
    const Finding finding = search_->findings.back();
    search_->findings.pop_back();
    if (!finding.hit && finding.position == here) continue;
    const Halt halt = report(finding);
    search_->reported = timeline_.now();
    return halt;
  }
  const Position reached = std::exchange(search_, std::nullopt)->searched_from;
  const bool is_interrupted = reached.ticks != timeline_.snapshots().first_tick();
  timeline_.seek(reached);
  timeline_.leave_stub();
  const ThreadId thread =
      cursor_.fiber(cursor_.sight().thread) ? cursor_.sight().thread : cursor_.fibers().at(0).id;
  return is_interrupted ? Halt{Halt::Kind::signal, thread, SIGINT} : Halt{Halt::Kind::first_moment, thread};
}

bool Reverser::find(Address pc, const std::function<bool()>& wanted) {
  const Position origin = timeline_.now();
  Search search{{{pc}, {}}, origin};
  const bool found = extend(search, wanted);
  timeline_.seek(found ? search.findings.back().position : origin);
  return found;
}

Halt Reverser::step(const Traps& traps, ThreadId thread, bool alone) {
  const Position origin = timeline_.now();
  const std::uint64_t alone_since =
      cursor_.sight().thread == thread ? cursor_.fiber(thread).value_or(Fiber{}).came_at : no_tick;
  stepped_alone_.reset();
  cursor_.watch(traps.watchpoints);
  const std::vector<std::string> later_values = cursor_.watched_values();
  const std::optional<Position> goal = previous(thread, timeline_.snapshots().first_tick());
  if (!goal) {
    timeline_.seek(origin);
    return {Halt::Kind::first_moment, thread};
  }
  if (alone) stepped_alone_ = {origin, *goal};
  const bool others_ran = alone_since > goal->ticks;
  if (others_ran && !alone) {
    if (const std::vector<Finding> findings = scan(*goal, origin, traps); !findings.empty())
      return report(findings.back());
  }
  timeline_.seek(*goal);
  if (others_ran) return {Halt::Kind::step, thread};

  cursor_.watch(traps.watchpoints);
  std::optional<Watchpoint> hit = cursor_.watchpoint_to_be_read();
  std::size_t index = 0;
  for (const Watchpoint& watchpoint : traps.watchpoints) {
    const std::string& value = cursor_.watched_values()[index];
    if (value != later_values[index] && value.size() == later_values[index].size()) hit = watchpoint;
    ++index;
  }
  if (!hit) return {Halt::Kind::step, thread};
  stepped_alone_.reset();
  return {.kind = Halt::Kind::watchpoint, .thread = thread, .watchpoint = *hit};
}

Reverser::Trail Reverser::walk(ThreadId thread, const Position& goal) {
  Trail trail{thread};
  Step step(cursor_, thread);
  while (timeline_.now() != goal) {
    timeline_.advance_towards(goal, step.places());
    trail.reaches_goal = step.has_ended();
    if (!trail.reaches_goal && timeline_.now() != goal) continue;
    if (step.leaves_wrapped_code()) trail.positions.clear();
    if (timeline_.now() == goal) break;
    trail.positions.push_back(timeline_.now());
    step = Step(cursor_, thread);
  }
  return trail;
}

std::optional<Position> Reverser::previous(ThreadId thread, std::uint64_t earliest) {
  Position goal = timeline_.now();
  std::vector<Position>& known = trail_.positions;
  if (const auto found = std::ranges::find(known, goal);
      trail_.thread == thread && found != known.end() && found != known.begin())
    return found[-1].ticks >= earliest ? std::optional(found[-1]) : std::nullopt;
  if (cursor_.sight().thread != thread) goal = {cursor_.fiber(thread).value_or(Fiber{}).left_at};
  if (goal.ticks < earliest) return std::nullopt;

  // A walk that begins before a wrapper's call sees nothing inside it. So a long one, which serves the next
  // steps too, will do only if it comes to the goal step by step.
  constexpr std::uint64_t long_reach = 16;
  bool is_careful = goal.is_tick();
  std::uint64_t reach = is_careful ? 1 : long_reach;
  for (std::uint64_t from = goal.ticks;;) {
    const std::uint64_t start = std::max(from - std::min(from, reach), earliest);
    timeline_.seek({start});
    const std::optional<Fiber> fiber = cursor_.fiber(thread);
    const bool runs = cursor_.sight().thread == thread;
    trail_ = walk(thread, goal);
    if (!trail_.reaches_goal && !std::exchange(is_careful, true)) {
      reach = 0;
      continue;
    }
    if (!known.empty()) return known.back();
    if (start == earliest || !fiber) return std::nullopt;
    from = runs ? start : fiber->left_at;
    reach = runs ? 2 * reach + 1 : 1;
  }
}

}  // namespace retread
