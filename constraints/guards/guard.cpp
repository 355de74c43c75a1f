#include "constraints/guards/guard.h"

#include <algorithm>

namespace retread {

std::set<Site> Guard::sites() const {
  std::set<Site> named = cuts;
  named.insert(ends.begin(), ends.end());
  for (const Region& region : regions) {
    named.insert({region.arm.value_or(region.entry), region.entry, region.access});
    named.insert(region.closers.begin(), region.closers.end());
  }
  return named;
}

bool Guard::covers(const Guard& other) const {
  return origin == other.origin && (!keyed || other.keyed) && ends == other.ends &&
         between_processes >= other.between_processes &&
         std::ranges::all_of(other.regions, [this](const Region& theirs) {
           return std::ranges::any_of(regions, [&theirs](const Region& ours) {
             return ours.arm == theirs.arm && ours.entry == theirs.entry && ours.lasting == theirs.lasting &&
                    (ours.role == theirs.role ||
                     (ours.role == Role::exclusive && theirs.role == Role::shared)) &&
                    std::ranges::includes(ours.closers, theirs.closers);
           });
         });
}

void GuardFacts::merge(const GuardFacts& other) {
  standing = std::max(standing, other.standing);
  stake = std::max(stake, other.stake);
  windows.insert(other.windows.begin(), other.windows.end());
  while (windows.size() > most_windows) windows.erase(std::prev(windows.end()));
  window_count = std::max(window_count, other.window_count);
  stall_limit = std::max(stall_limit, other.stall_limit);
  recording = std::max(recording, other.recording);
  waiting_percent = std::max(waiting_percent, other.waiting_percent);
  inner.insert(other.inner.begin(), other.inner.end());
}

}  // namespace retread
