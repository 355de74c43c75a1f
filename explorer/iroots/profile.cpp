#include "explorer/iroots/profile.h"

#include <map>
#include <set>

#include "events/happens_before.h"

namespace retread::explorer {

bool Access::can_feed(const Access& later) const {
  if (thread == later.thread || location != later.location) return false;
  return kind == EventType::write || later.kind == EventType::write ||
         (kind == EventType::unlock && later.takes_lock());
}

bool Access::shuts_out(const Access& next, const Access& remote) const {
  return std::ranges::any_of(next.sections, [&](const Section& section) {
    const bool is_wanted = remote.takes_lock() && remote.location == section.lock && !section.shared;
    const auto is_rival = [&section](const Section& other) { return section.excludes(other); };
    return section.opening <= index && (is_wanted || std::ranges::any_of(remote.sections, is_rival));
  });
}

Profile::Profile(std::span<const RunEvent> events, std::uint32_t process) {
  struct State {
    std::uint32_t epoch = dropped;  // none yet
    std::vector<Access::Section> sections;
    FlatMap<std::uint32_t> occurrences;
    FlatMap<std::uint32_t> latest;  // by location: an index, plus one
  };
  std::map<ThreadId, State> threads;
  HappensBefore order;

  const auto add_access = [this, &order](State& state, const RunEvent& event, std::uint32_t occurrence) {
    if (state.epoch == dropped) {
      state.epoch = static_cast<std::uint32_t>(pasts_.size());
      pasts_.push_back(order.past_of(event.thread.thread));
    }
    if (event.kind == EventType::unlock) {
      const auto held = std::ranges::find(state.sections.rbegin(), state.sections.rend(), event.location,
                                          &Access::Section::lock);
      if (held != state.sections.rend()) state.sections.erase(std::next(held).base());
    }
    Access access{event, static_cast<std::uint32_t>(accesses_.size()), state.epoch, occurrence,
                  state.sections};
    if (const std::uint32_t previous = std::exchange(state.latest[event.location], access.index + 1)) {
      for (Access::Section& earlier : accesses_[previous - 1].sections) {
        const auto same = std::ranges::find(access.sections, earlier.opening, &Access::Section::opening);
        if (same != access.sections.end()) same->first = earlier.last = false;
      }
    }
    if (access.takes_lock())
      state.sections.push_back({event.location, access.index, event.kind == EventType::read_lock});
    accesses_.push_back(std::move(access));
  };

  for (const RunEvent& event : events) {
    if (event.thread.process != process || event.location == 0) continue;
    const ThreadId self = event.thread.thread;
    State& state = threads[self];
    const std::uint32_t occurrence = state.occurrences[static_cast<std::uint64_t>(event.site) + 1]++;
    if (order.add(event.kind, self, event.location, accesses_.size())) {
      state.epoch = dropped;
    } else {
      add_access(state, event, occurrence);
    }
  }
}

bool Profile::happens_before(const Access& first, const Access& second) const {
  return pasts_[second.epoch].covers(first.thread.thread, first.index + 1);
}

std::vector<std::uint32_t> Profile::representatives() const {
  constexpr std::size_t kept_at_each_end = 3;
  std::vector<std::uint32_t> chosen;
  FlatMap<std::uint32_t> by_traits;
  std::map<std::tuple<std::uint64_t, SiteKey, EventType>, std::vector<std::uint32_t>> crowds;
  for (const Access& access : accesses_) {
    std::uint64_t traits = mix(mix(mix(access.location, access.site), access.kind), access.epoch);
    for (const Access::Section& section : access.sections) {
      traits = mix(mix(mix(mix(traits, section.lock), section.shared), section.first), section.last);
    }
    std::uint32_t& known = by_traits[traits | 1U];
    if (known == 0) {
      known = access.index + 1;
      crowds[{access.location, access.site, access.kind}].push_back(access.index);
    }
    chosen.push_back(known - 1);
  }
  for (const auto& [key, crowd] : crowds) {
    for (std::size_t i = kept_at_each_end; i + kept_at_each_end < crowd.size(); ++i)
      chosen[crowd[i]] = dropped;
  }
  for (std::uint32_t& representative : chosen) {
    if (representative != dropped) representative = chosen[representative];
  }
  return chosen;
}

std::vector<Profile> profiles_of(std::span<const RunEvent> events) {
  std::set<std::uint32_t> processes;
  for (const RunEvent& event : events) processes.insert(event.thread.process);
  std::vector<Profile> profiles;
  profiles.reserve(processes.size());
  for (const std::uint32_t process : processes) profiles.emplace_back(events, process);
  return profiles;
}

}  // namespace retread::explorer
