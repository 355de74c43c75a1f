#include "constraints/learning/windows/orders.h"

#include <algorithm>
#include <unordered_set>

namespace retread {
namespace {

bool repeats(const Trace& trace, SiteId site) {
  std::unordered_set<std::uint32_t> cells;
  return !std::ranges::all_of(trace.events_at(site),
                              [&](At at) { return cells.insert(trace[at].cell).second; });
}

bool wanders(const Trace& trace, SiteId site) {
  const std::span<const At> events = trace.events_at(site);
  return std::ranges::count_if(events, [&](At at) { return !trace[at].has(event_continues); }) > 1;
}

bool waits_again(const Trace& trace, At at) {
  while (at != 0 && trace[at].type != EventType::wait) at = trace[at].next;
  return at != 0;
}

// Whether every thread that has used the site had had its last event by the time of this one.
bool comes_after_users(const Trace& trace, At at, SiteId use) {
  return std::ranges::all_of(trace.events_at(use), [&](At used) {
    return trace[used].thread == trace[at].thread || trace.last_of(trace[used].thread) < at;
  });
}

}  // namespace

At overtaking(const Trace& trace, SiteId first, SiteId second) {
  std::unordered_map<std::uint32_t, At> used;
  for (const At at : trace.events_at(first)) used.try_emplace(trace[at].cell, at);
  for (const At at : trace.events_at(second)) {
    if (trace[at].has(event_continues)) continue;
    // One instruction, such as a call of free, may touch many words.
    bool follows = false;
    for (At word = at; word != 0 && (word == at || trace[word].has(event_continues));
         word = trace[word].next) {
      const auto found = used.find(trace[word].cell);
      follows |= found != used.end() && found->second < at;
    }
    if (!follows) return at;
  }
  return 0;
}

std::vector<std::pair<ThreadId, SiteId>> last_steps(const Trace& trace) {
  constexpr std::size_t farthest = 64;
  std::vector<std::pair<ThreadId, SiteId>> steps;
  for (std::size_t count = 0; count < std::min(farthest, trace.conflicts().size()); ++count) {
    const Conflict& conflict = trace.conflicts()[trace.conflicts().size() - 1 - count];
    const std::vector<At> locks = trace.held(conflict.earlier);
    steps.emplace_back(trace[conflict.earlier].thread,
                       trace[locks.empty() ? conflict.earlier : locks.back()].site);
  }
  return steps;
}

bool Orders::add(const Trace& trace) {
  const std::size_t before = pairs_.size();
  std::set<std::pair<SiteId, SiteId>> seen;
  for (const auto [earlier, later, is_by_chance] : trace.conflicts()) {
    const SiteId first = trace[earlier].site;
    const SiteId second = trace[later].site;
    const bool frees = trace[later].type == EventType::free;
    const bool initialises = trace[earlier].type == EventType::write && trace[later].is_access();
    if (!is_by_chance || first == second || !(frees || initialises) || !seen.emplace(first, second).second ||
        !trace.is_brief(earlier, earlier) || !trace.is_brief(later, later)) {
      continue;
    }
    if (!repeats(trace, first)) {
      pairs_.emplace(Kind::once, first, second);
    } else if (frees && trace[earlier].locks == 0 && !waits_again(trace, earlier) &&
               comes_after_users(trace, trace.events_at(second).front(), first)) {
      pairs_.emplace(waits_again(trace, later) ? Kind::teardown : Kind::exit, first, second);
    }
  }
  return pairs_.size() != before;
}

void Orders::add_to(Sketch& sketch, Kind kind, std::pair<SiteId, SiteId> sites, bool has_many_objects) {
  const auto [first, second] = sites;
  sketch.origin = ViolationKind::premature;
  sketch.singles.insert({first, second});
  sketch.interleavings.insert({first, first, second});
  if (kind == Kind::once) {
    sketch.form = has_many_objects ? Sketch::Form::object_order : Sketch::Form::order;
    sketch.roles.insert({{first, Role::first}, {second, Role::second}});
  } else {
    sketch.form = Sketch::Form::gate;
    sketch.stake = kind == Kind::exit ? Stake::misuse : Stake::damage;
    sketch.roles.insert(
        {{first, kind == Kind::exit ? Role::passes : Role::shared}, {second, Role::exclusive}});
    sketch.lasting.insert(kind == Kind::exit ? second : first);
  }
}

std::vector<Sketch> Orders::sketches(std::span<const Trace> passed, std::span<const Trace> failed) const {
  std::map<std::pair<Kind, SiteId>, Sketch> found;
  for (const auto& pair : pairs_) {
    const auto [kind, first, second] = pair;
    const auto breach = [kind = kind, first = first, second = second](const Trace& trace) -> At {
      if (kind == Kind::once) return overtaking(trace, first, second);
      const std::span<const At> frees = trace.events_at(second);
      return frees.empty() || comes_after_users(trace, frees.front(), first) ? 0 : frees.front();
    };
    // A run that has met the end of the process and passed was lucky.
    if (kind != Kind::exit && std::ranges::any_of(passed, breach)) continue;
    const auto any_passed = [&passed, first = first](auto holds) {
      return std::ranges::any_of(passed, [&](const Trace& trace) { return holds(trace, first); });
    };
    if (kind == Kind::once && any_passed(repeats)) continue;

    // All that waits for one write shares a guard, and so does all that the end of a process or thread frees.
    Sketch& sketch = found[{kind, kind == Kind::once ? first : SiteId::unknown}];
    add_to(sketch, kind, {first, second}, any_passed(wanders));
    for (const Trace& trace : failed) {
      if (const At at = breach(trace); at != 0)
        sketch.note({{first, first, second}, trace[at].thread, ThreadId::none, trace.end() - at});
    }
  }
  std::vector<Sketch> sketches;
  sketches.reserve(found.size());
  for (auto& [key, sketch] : found) sketches.push_back(std::move(sketch));
  return sketches;
}

}  // namespace retread
