#include "constraints/learning/windows/hazards.h"

#include <algorithm>

#include "events/lock_order.h"

namespace retread {
namespace {

using Locks = LockOrder<At>;

LockUse use_of(const Step& lock) { return {lock.cell * smallest_lock, lock.type == EventType::read_lock}; }

// Whether a region can reach from the one lock to the other.
bool spans(const Trace& trace, At outer, At inner) {
  return trace[outer].until > inner && trace.is_brief(outer, inner);
}

Locks::Request& request_at(const Trace& trace, At at, Locks& order) {
  auto sites = static_cast<std::uint64_t>(trace[at].site);
  std::vector<LockUse> held;
  for (const At outer : trace.held(at)) {
    held.push_back(use_of(trace[outer]));
    sites = key_of(sites, trace[outer].site);
  }
  return order.request(sites, use_of(trace[at]), held);
}

void add_window(Sketch& sketch, const Trace& trace, At first, At second, At intruder, Role role) {
  const Interleaving interleaving{trace[first].site, trace[second].site, trace[intruder].site};
  sketch.spans.emplace(interleaving.first, interleaving.second);
  sketch.singles.insert(interleaving.intruder);
  sketch.roles.insert({{interleaving.first, role},
                       {interleaving.intruder, role == Role::shared ? Role::exclusive : Role::shared}});
  sketch.interleavings.insert(interleaving);
}

}  // namespace

bool Hazards::add(const Trace& trace, bool passed) {
  const auto count = [this] {
    return cycles_.size() + rereads_.interleavings.size() + forks_.interleavings.size() +
           closes_.interleavings.size();
  };
  const std::size_t before = count();
  std::vector<At> nested;
  std::set<std::pair<SiteId, SiteId>> rereads;
  // Backwards, so that the requests on which a failed run has ended stand for their kind.
  for (At at = trace.end(); --at != 0;) {
    const Step& step = trace[at];
    if (step.type == EventType::forked) note_fork(trace, at);
    if (step.type == EventType::failed_close) note_second_close(trace, at);
    if (!step.is_lock() || step.has(event_conditional)) continue;
    const std::vector<At> held = trace.held(at);
    const auto again = std::ranges::find(held, step.cell, [&trace](At outer) { return trace[outer].cell; });
    if (again == held.end()) {
      if (!held.empty()) nested.push_back(at);
    } else if (step.type == EventType::read_lock && spans(trace, *again, at) &&
               rereads.emplace(trace[*again].site, step.site).second) {
      note_second_read_lock(trace, *again, at);
    }
  }
  find_cycles(trace, nested, passed);
  return count() != before;
}

// Under load any thread may do what one has done in training, so any two requests may meet.
void Hazards::find_cycles(const Trace& trace, std::span<const At> nested, bool passed) {
  const auto order = std::make_unique<Locks>();
  std::vector<At> distinct;
  for (const At at : nested) {
    if (At& note = request_at(trace, at, *order).note; note == 0) distinct.push_back(note = at);
  }
  const auto edge_of = [&trace](const Locks::Request& request, const Locks::Request& blocked) {
    const auto blocker = std::ranges::find(request.held, blocked.wanted.lock, &LockUse::lock);
    return Edge{trace.held(request.note).at(blocker - request.held.begin()), request.note};
  };
  const auto note = [&](Locks::Cycle cycle) {
    const Edge one = edge_of(*cycle[0], *cycle[1]);
    const Edge other = edge_of(*cycle[1], *cycle[2 % cycle.size()]);
    if (spans(trace, one.outer, one.inner) && spans(trace, other.outer, other.inner))
      note_cycle(trace, one, other, passed);
  };
  constexpr int most_steps = 1024;
  for (const At at : distinct)
    order->search(
        request_at(trace, at, *order), most_steps, [](const auto&... /*requests*/) { return true; }, note);
}

void Hazards::note_cycle(const Trace& trace, const Edge& one, const Edge& other, bool passed) {
  std::optional<Sighting>& sighting = cycles_[{trace[one.outer].site, trace[one.inner].site,
                                               trace[other.outer].site, trace[other.inner].site}];
  if (!passed && trace[one.inner].next == 0 && trace[other.inner].next == 0 && one.outer < other.outer) {
    sighting = {{trace[one.outer].site, trace[one.inner].site, trace[other.outer].site},
                trace[other.outer].thread,
                trace[one.outer].thread,
                0,
                {trace[other.outer], trace[one.outer]},
                trace.process()};
  }
}

void Hazards::note_second_read_lock(const Trace& trace, At outer, At inner) {
  for (At at = 1; at < trace.end(); ++at) {
    if (trace[at].type == EventType::lock && trace[at].cell == trace[inner].cell && trace.is_brief(at, at))
      add_window(rereads_, trace, outer, inner, at, Role::shared);
  }
}

void Hazards::note_fork(const Trace& trace, At fork) {
  std::set<std::uint32_t> needed;
  for (At at = trace[fork].next; at != 0; at = trace[at].next) {
    if (trace[at].is_lock()) needed.insert(trace[at].cell);
  }
  // A handler for pthread_atfork has taken these.
  for (const At lock : trace.held(fork)) needed.erase(trace[lock].cell);
  for (At at = 1; at < fork && trace.is_brief(fork, fork); ++at) {
    if (trace[at].type != EventType::unlock || trace[at].thread == trace[fork].thread ||
        !needed.contains(trace[at].cell))
      continue;
    for (const At lock : trace.held(at)) {
      if (trace[lock].cell == trace[at].cell && trace[lock].until > at && trace.is_brief(lock, at))
        add_window(forks_, trace, lock, at, fork, Role::shared);
    }
  }
}

void Hazards::note_second_close(const Trace& trace, At second) {
  At first = trace[second].previous;
  while (first != 0 &&
         (trace[first].type != EventType::close || trace[first].address != trace[second].address))
    first = trace[first].previous;
  if (first == 0 || !trace.is_brief(first, second)) return;
  for (At at = 1; at < trace.end(); ++at) {
    if (trace[at].type == EventType::open && trace.is_brief(at, at))
      add_window(closes_, trace, first, second, at, Role::exclusive);
  }
}

std::vector<Sketch> Hazards::sketches() {
  SiteClasses gates;
  for (const auto& [sites, sighting] : cycles_) gates.join(sites[0], sites[2]);
  std::map<SiteId, Sketch> by_gate;
  for (const auto& [sites, sighting] : cycles_) {
    const Sketch blank{
        .origin = ViolationKind::lock_order, .stake = Stake::damage, .form = Sketch::Form::gate};
    Sketch& sketch = by_gate.try_emplace(gates.class_of(sites[0]), blank).first->second;
    sketch.spans.insert({{sites[0], sites[1]}, {sites[2], sites[3]}});
    sketch.roles.insert({{sites[0], Role::exclusive}, {sites[2], Role::exclusive}});
    sketch.interleavings.insert({sites[0], sites[1], sites[2]});
    if (sighting) sketch.note(*sighting);
  }
  std::vector<Sketch> sketches{rereads_, forks_, closes_};
  std::erase_if(sketches, [](const Sketch& sketch) { return sketch.interleavings.empty(); });
  for (auto& [gate, sketch] : by_gate) sketches.push_back(std::move(sketch));
  return sketches;
}

}  // namespace retread
