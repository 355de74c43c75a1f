#include "constraints/learning/windows/hazards.h"

#include <algorithm>

namespace retread {
namespace {

constexpr std::size_t longest_cycle = 8;
constexpr std::size_t most_edges_of_a_lock = 64;
constexpr std::size_t steps_per_search = 1024;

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
  Edges edges;
  std::set<std::pair<SiteId, SiteId>> rereads;
  // Backwards, so that the edges on which a failed run has ended are among those that are kept.
  for (At at = trace.end(); --at != 0;) {
    const Step& step = trace[at];
    if (step.type == EventType::forked) note_fork(trace, at);
    if (step.type == EventType::failed_close) note_second_close(trace, at);
    if (!step.is_lock() || step.has(event_conditional)) continue;
    const std::vector<At> held = trace.held(at);
    for (const At outer : held) {
      if (trace[outer].until <= at || !trace.is_brief(outer, at)) continue;
      if (trace[outer].cell == step.cell) {
        if (step.type == EventType::read_lock && rereads.emplace(trace[outer].site, step.site).second)
          note_second_read_lock(trace, outer, at);
        continue;
      }
      const Edge edge{outer, at, outer == held.back() ? 0 : trace[held.back()].cell};
      std::vector<Edge>& known = edges[trace[outer].cell];
      const auto is_same = [&](const Edge& other) {
        return trace[other.inner].cell == step.cell && trace[other.inner].site == step.site &&
               trace[other.outer].site == trace[outer].site && other.gate == edge.gate;
      };
      if (known.size() < most_edges_of_a_lock && std::ranges::none_of(known, is_same)) known.push_back(edge);
    }
  }
  find_cycles(trace, edges, passed);
  return count() != before;
}

void Hazards::find_cycles(const Trace& trace, const Edges& edges, bool passed) {
  for (const auto& [start, leaving] : edges) {
    for (const Edge& first : leaving) find_ways_back(trace, edges, first, passed);
  }
}

void Hazards::find_ways_back(const Trace& trace, const Edges& edges, const Edge& first, bool passed) {
  const std::uint32_t start = trace[first.outer].cell;
  std::vector<std::pair<std::uint32_t, std::size_t>> work{{trace[first.inner].cell, 2}};
  std::set<std::uint32_t> reached{trace[first.inner].cell};
  for (std::size_t index = 0; index < work.size() && index < steps_per_search; ++index) {
    const auto [lock, length] = work[index];
    const auto onward = edges.find(lock);
    for (const Edge& edge : onward == edges.end() ? std::span<const Edge>() : onward->second) {
      // A lock around both already keeps them apart.
      if (edge.gate != 0 && edge.gate == first.gate) continue;
      const std::uint32_t next = trace[edge.inner].cell;
      if (next == start) note_cycle(trace, first, edge, passed);
      if (next != start && length < longest_cycle && reached.insert(next).second)
        work.emplace_back(next, length + 1);
    }
  }
}

void Hazards::note_cycle(const Trace& trace, const Edge& one, const Edge& other, bool passed) {
  std::optional<Sighting>& sighting = cycles_[{trace[one.outer].site, trace[one.inner].site,
                                               trace[other.outer].site, trace[other.inner].site}];
  if (!passed && trace[one.inner].next == 0 && trace[other.inner].next == 0 && one.outer < other.outer) {
    sighting = {{trace[one.outer].site, trace[one.inner].site, trace[other.outer].site},
                trace[other.outer].thread,
                trace[one.outer].thread,
                0};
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
