#include "explorer/iroots/triples.h"

#include <map>
#include <set>
#include <utility>

namespace retread::explorer {
namespace {

bool is_unserializable(const Access& previous, const Access& remote, const Access& current) {
  const bool both_write = previous.kind == EventType::write && current.kind == EventType::write;
  return remote.thread != current.thread && (remote.kind == EventType::write) != both_write;
}

Cue cue_of(const Access& access) { return {access.thread, access.site, access.occurrence}; }

// Calls `visit` for each two consecutive accesses of one thread to one variable, with all that came between.
template <typename Visitor>
void for_each_local_pair(const Profile& profile, Visitor visit) {
  std::map<std::uint64_t, std::vector<const Access*>> histories;
  std::map<std::pair<std::uint64_t, ThreadName>, std::size_t> latest;
  for (const Access& current : profile.accesses()) {
    if (!current.is_plain()) continue;
    std::vector<const Access*>& history = histories[current.location];
    const auto [entry, is_first] = latest.try_emplace({current.location, current.thread}, history.size());
    const std::size_t previous = std::exchange(entry->second, history.size());
    if (!is_first) visit(*history[previous], std::span(history).subspan(previous + 1), current);
    history.push_back(&current);
  }
}

std::set<std::array<SiteKey, 3>> observe_triples(const Profile& profile) {
  std::set<std::array<SiteKey, 3>> seen;
  for_each_local_pair(
      profile, [&](const Access& previous, std::span<const Access* const> between, const Access& current) {
        for (const Access* remote : between) {
          if (is_unserializable(previous, *remote, current))
            seen.insert({previous.site, remote->site, current.site});
        }
      });
  return seen;
}

// Where a thread can wait for `access` without holding a lock that it has taken since `after`.
Cue gate_before(const Profile& profile, const Access& access, const Access* after) {
  for (const Access::Section& section : access.sections) {
    if (after == nullptr || section.opening > after->index)
      return cue_of(profile.accesses()[section.opening]);
  }
  return cue_of(access);
}

}  // namespace

std::vector<PredictedTriple> predict_triples(const Profile& profile) {
  const std::vector<std::uint32_t> representatives = profile.representatives();
  std::map<std::uint64_t, std::vector<const Access*>> remotes;
  for (const Access& access : profile.accesses()) {
    if (access.is_plain() && representatives[access.index] == access.index)
      remotes[access.location].push_back(&access);
  }
  std::set<std::array<SiteKey, 3>> known = observe_triples(profile);
  std::vector<PredictedTriple> triples;
  for_each_local_pair(profile, [&](const Access& previous, std::span<const Access* const> /*between*/,
                                   const Access& current) {
    for (const Access* remote : remotes[current.location]) {
      if (!is_unserializable(previous, *remote, current) || profile.happens_before(*remote, previous) ||
          profile.happens_before(current, *remote) || previous.shuts_out(current, *remote) ||
          !known.insert({previous.site, remote->site, current.site}).second) {
        continue;
      }
      const Triple triple{cue_of(previous), gate_before(profile, *remote, nullptr), cue_of(*remote),
                          gate_before(profile, current, &previous), cue_of(current)};
      triples.push_back(
          {triple, {previous.kind, remote->kind, current.kind}, current.steps - previous.steps});
    }
  });
  std::ranges::stable_sort(triples, {}, &PredictedTriple::distance);
  return triples;
}

bool shows_triple(const Profile& profile, const std::array<SiteKey, 3>& sites) {
  return observe_triples(profile).contains(sites);
}

}  // namespace retread::explorer
