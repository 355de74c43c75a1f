// The default search.
//
// For each dependence that has been seen, the opposite one is worth seeing too. While some are missing, every
// other run aims at the one that has been tried least. The remaining runs take turns among walks that are
// strong in different places, because many failures need more than one dependence.
#pragma once

#include <map>

#include "explorer/dice.h"
#include "explorer/search/search.h"

namespace retread::explorer {

class GuidedSearch final : public Search {
 public:
  explicit GuidedSearch(std::uint64_t seed) : dice_(seed) {}

  void passed(const Trace& trace, bool /*new_sites*/) override {
    length_ = static_cast<std::uint32_t>(trace.decisions.size());
    std::map<std::pair<SiteKey, ThreadName>, std::uint32_t> visits;
    for (const Decision& decision : trace.decisions) ++visits[{decision.operation.site, decision.from}];
    for (const auto& [key, count] : visits) visits_[key] = count;
  }

  std::optional<Script> next(const Knowledge& knowledge) override {
    using enum ChooserKind;
    Script script{{.kind = site_walk, .seed = dice_.next()}};
    if (runs_++ % 2 == 0) {
      if (const std::optional<Dependence> target = least_tried_unseen(knowledge)) {
        script.chooser.target = *target;
        return script;
      }
    }
    constexpr std::array rotation{site_walk, history_walk, uniform_walk, site_walk, history_walk, pct};
    script.chooser.kind = rotation[walks_++ % rotation.size()];
    if (script.chooser.kind == uniform_walk) select_sites(knowledge, script);
    script.chooser.depth = 2 + static_cast<std::uint32_t>(dice_.below(2));
    script.chooser.length = length_;
    return script;
  }

 private:
  // Many opposites cannot happen at all.
  static constexpr std::uint32_t most_attempts = 4;

  std::optional<Dependence> least_tried_unseen(const Knowledge& knowledge) {
    std::vector<Dependence> least_tried;
    std::uint32_t fewest = most_attempts - 1;
    for (const Dependence& seen : knowledge.dependences()) {
      const Dependence opposite{seen.then, seen.first};
      if (knowledge.dependences().contains(opposite) || attempts_[opposite] > fewest) continue;
      if (std::exchange(fewest, attempts_[opposite]) != attempts_[opposite]) least_tried.clear();
      least_tried.push_back(opposite);
    }
    if (least_tried.empty()) return std::nullopt;
    const Dependence target = least_tried[dice_.below(least_tried.size())];
    ++attempts_[target];
    return target;
  }

  // The sites of one dependence, and all that they have met.
  void select_sites(const Knowledge& knowledge, Script& script) {
    const std::set<Dependence>& all = knowledge.dependences();
    if (all.empty()) return;
    const Dependence core = *std::next(all.begin(), static_cast<std::ptrdiff_t>(dice_.below(all.size())));
    const auto in_core = [&core](SiteKey site) { return site == core.first || site == core.then; };
    std::set<SiteKey> sites;
    for (const Dependence& other : all) {
      if (in_core(other.first) || in_core(other.then)) sites.insert({other.first, other.then});
    }
    std::map<ThreadName, std::uint32_t> counts;
    for (const auto& [key, count] : visits_) {
      if (sites.contains(key.first)) counts[key.second] += count;
    }
    script.selected_sites.assign(sites.begin(), sites.end());
    for (const auto& [thread, count] : counts) script.weights.push_back({thread, count});
  }

  Dice dice_;
  std::uint64_t runs_ = 0;
  std::uint64_t walks_ = 0;
  std::uint32_t length_ = 0;
  std::map<Dependence, std::uint32_t> attempts_;
  // How often a thread came to a site, in the last run in which it did.
  std::map<std::pair<SiteKey, ThreadName>, std::uint32_t> visits_;
};

}  // namespace retread::explorer
