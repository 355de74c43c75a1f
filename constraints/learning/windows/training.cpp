#include "constraints/learning/windows/training.h"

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

// Two guards that are taken at the same places and with the same keys would only cost twice as much as one.
bool are_taken_alike(const Guard& one, const Guard& other) {
  const auto place = [](const Region& region) {
    return std::tuple(region.arm, region.entry, region.offset, region.lasting || region.role > Role::shared);
  };
  return one.origin == other.origin && one.keyed == other.keyed &&
         one.between_processes == other.between_processes &&
         std::ranges::none_of(one.regions,
                              [&](const Region& region) { return std::get<3>(place(region)); }) &&
         std::ranges::equal(one.regions, other.regions, {}, place, place);
}

void widen(Guard& guard, const Guard& alike, Code& code) {
  auto theirs = alike.regions.begin();
  for (Region region : std::exchange(guard.regions, {})) {
    region.role = std::min(region.role, theirs->role);
    region.closers.insert(theirs->closers.begin(), theirs->closers.end());
    region.exits = code.exits(region.arm.value_or(region.entry), region.closers);
    guard.regions.insert(std::move(region));
    ++theirs;
  }
}

// Of the sites inside each one's stays, keeps those at which another can hold a thread.
void keep_inner_entries(std::span<Candidate> candidates) {
  std::multimap<Site, const Candidate*> entries;
  for (const Candidate& one : candidates) {
    for (const Region& region : one.guard.regions) {
      if (region.role != Role::first && !one.is_dear) entries.emplace(region.entry, &one);
    }
  }
  for (Candidate& outer : candidates) {
    std::erase_if(outer.facts.inner, [&](const Site& site) {
      const auto [begin, end] = entries.equal_range(site);
      return std::all_of(begin, end, [&outer](const auto& entry) { return entry.second == &outer; });
    });
  }
}

Suspicion suspicion_in(const Sighting& seen, const Window& window, const Guard& guard) {
  // The numbers in a joint trace mean nothing to the user.
  const auto named = [&guard](ThreadId thread) { return guard.between_processes ? ThreadId::none : thread; };
  return {window, named(seen.thread), named(seen.other_thread), seen.before_end, seen.accesses, seen.process};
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
      same = std::ranges::find_if(candidates, [&](const Candidate& one) {
        return one.facts.stake == sketch.stake && are_taken_alike(one.guard, shaped->guard);
      });
      if (same != candidates.end()) widen(same->guard, shaped->guard, code_);
    }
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
    candidate.facts.merge({.windows = candidate.windows,
                           .window_count = candidate.windows.size(),
                           .waiting_percent = shaped->waiting_percent});
    for (const SiteId site : shaped->interior) candidate.facts.inner.insert(sites_[site]);
    if (const std::optional<Sighting>& seen = sketch.sighting; seen && !candidate.suspicion)
      candidate.suspicion = suspicion_in(*seen, window_of(seen->interleaving), candidate.guard);
  }
  keep_inner_entries(candidates);
  return candidates;
}

}  // namespace retread
