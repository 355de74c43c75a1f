#include "constraints/learning/training.h"

#include <algorithm>

namespace retread {
namespace {

// Beyond this, only the traces that have shown something new are kept.
constexpr std::size_t events_kept_anyway = 2'000'000;

// Shaping looks at each event at a sketch's sites. Past this many, about a quarter of a minute's worth, a
// large program's busy windows get guards only against damage; the budget would drop the others anyway.
constexpr std::size_t events_to_shape = 30'000'000;

std::size_t events_of(const Sketch& sketch, std::span<const Trace* const> traces) {
  std::set<SiteId> sites(sketch.singles.begin(), sketch.singles.end());
  for (const auto& [first, second] : sketch.spans) sites.insert(second);
  std::size_t count = 0;
  for (const Trace* trace : traces) {
    for (const SiteId site : sites) count += trace->events_at(site).size();
  }
  return count;
}

}  // namespace

bool Training::add(Trace trace, bool passed) {
  const std::array news{windows_.add(trace, passed), hazards_.add(trace, passed),
                        passed && orders_.add(trace)};
  const bool is_new = std::ranges::count(news, true) != 0;
  if (trace.end() > 1 && (is_new || !passed || events_kept_ < events_kept_anyway)) {
    events_kept_ += trace.end();
    (passed ? passed_ : failed_).push_back(std::move(trace));
  }
  return is_new;
}

std::vector<Candidate> Training::compile() {
  std::vector<Sketch> sketches = windows_.sketches();
  std::ranges::move(hazards_.sketches(), std::back_inserter(sketches));
  std::ranges::move(orders_.sketches(passed_, failed_), std::back_inserter(sketches));
  std::ranges::stable_sort(sketches, std::greater(), &Sketch::stake);

  std::vector<const Trace*> traces;
  for (const std::vector<Trace>* some : {&passed_, &failed_}) {
    for (const Trace& trace : *some) traces.push_back(&trace);
  }
  const auto window_of = [this](const Interleaving& one) {
    return Window{sites_[one.first], sites_[one.second], sites_[one.intruder]};
  };
  std::vector<Candidate> candidates;
  std::size_t events_left = events_to_shape;
  unshaped_windows_ = 0;
  for (const Sketch& sketch : sketches) {
    const std::size_t events = events_of(sketch, traces);
    if (events > events_left && sketch.stake < Stake::damage && !sketch.sighting) {
      unshaped_windows_ += sketch.interleavings.size();
      continue;
    }
    events_left -= std::min(events, events_left);
    std::optional<ShapedGuard> shaped = shape(sketch, traces, sites_, code_, twins_);
    if (!shaped) continue;
    // Windows that are far apart may need the same regions.
    auto same = std::ranges::find_if(
        candidates, [&shaped](const Candidate& one) { return one.guard.covers(shaped->guard); });
    if (same == candidates.end()) {
      same = candidates.insert(same, {std::move(shaped->guard),
                                      {.standing = Standing::tested, .stake = sketch.stake},
                                      {},
                                      {},
                                      window_of(sketch.example.value_or(*sketch.interleavings.begin())),
                                      {}});
      same->is_dear = std::ranges::any_of(same->guard.sites(),
                                          [this](const Site& site) { return code_.is_dear_to_probe(site); });
    }
    Candidate& candidate = *same;
    candidate.most_stays = std::max(candidate.most_stays, shaped->most_stays);
    for (const auto& [entry, places] : shaped->pauses)
      candidate.pauses[entry].insert(places.begin(), places.end());
    for (const Interleaving& interleaving : sketch.interleavings)
      candidate.windows.insert(window_of(interleaving));
    if (!sketch.is_exercised) candidate.facts.standing = Standing::presumed;
    candidate.facts.merge({.windows = candidate.windows, .window_count = candidate.windows.size()});
    if (const std::optional<Sighting>& seen = sketch.sighting; seen && !candidate.suspicion)
      candidate.suspicion = {window_of(seen->interleaving), seen->thread, seen->other_thread,
                             seen->before_end};
  }
  return candidates;
}

}  // namespace retread
