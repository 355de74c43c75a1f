// What passing runs have shown of a program, whatever their input. A database keeps it between campaigns.
#pragma once

#include <map>
#include <set>
#include <string>

#include "explorer/in_process/plan.h"

namespace retread::explorer {

struct Coverage {
  std::map<std::uint32_t, std::string> modules;  // paths by digest, for people
  std::set<SiteKey> shared_sites;
  std::set<std::pair<Place, Place>> dependences;
  std::set<IRoot> exposed;
  std::map<IRoot, std::uint32_t> failed;                  // how many attempts have not exposed it
  std::map<std::array<SiteKey, 2>, std::uint32_t> traps;  // the chance of a delay

  bool operator==(const Coverage&) const = default;

  void expose(const IRoot& iroot) {
    exposed.insert(iroot);
    failed.erase(iroot);
  }

  // Neither the order of merging nor a repetition changes the result.
  void merge(const Coverage& other) {
    for (const auto& [digest, path] : other.modules) modules[digest] = std::max(modules[digest], path);
    shared_sites.insert(other.shared_sites.begin(), other.shared_sites.end());
    dependences.insert(other.dependences.begin(), other.dependences.end());
    for (const IRoot& iroot : other.exposed) expose(iroot);
    for (const auto& [iroot, attempts] : other.failed) {
      if (!exposed.contains(iroot)) failed[iroot] = std::max(failed[iroot], attempts);
    }
    for (const auto& [sites, chance] : other.traps) traps[sites] = std::max(traps[sites], chance);
  }
};

}  // namespace retread::explorer
