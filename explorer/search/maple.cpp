// Maple (Yu, Narayanasamy, Pereira and Pokam, 2012).
//
// Random runs are profiled until three in a row predict no untested iRoot. Then the active scheduler gets two
// complementary runs for each, the simplest idiom first. Whatever any run exposes, and whatever resists both
// attempts, goes into the coverage and is not tested again, for this input or another.
//
// A new shared site is a new scheduling point, under which the same seed gives other runs. The profiles then
// begin again, or else the next campaign, which knows the site from its start, would find work left over.
#include <fmt/core.h>

#include "explorer/iroots/matching.h"
#include "explorer/search/search.h"

namespace retread::explorer {
namespace {

class MapleSearch final : public Search {
 public:
  MapleSearch(const SearchSettings& settings, Coverage& coverage)
      : settings_(settings), coverage_(coverage) {}

  void passed(const Trace& trace, bool new_sites) override {
    if (!grain_) grain_ = patient_grain(trace);
    bool predicted_more = false;
    for (const Profile& profile : profiles_of(trace.events)) {
      for (const IRoot& iroot : observe_iroots(profile, settings_.window)) {
        coverage_.expose(iroot);
        met_.insert(iroot);
      }
      if (!testing_) predicted_more |= add_candidates(profile);
    }
    if (testing_ && !coverage_.exposed.contains(*testing_)) ++coverage_.failed[*testing_];
    if (!testing_ && profiles_ != 0) quiet_profiles_ = predicted_more ? 0 : quiet_profiles_ + 1;
    if (new_sites) profiles_ = quiet_profiles_ = 0;
  }

  std::optional<Script> next() override {
    Script script{.chooser = {.window = settings_.window}, .grain = *grain_, .logs_events = true};
    testing_.reset();
    if (quiet_profiles_ < enough_quiet_profiles && profiles_ < most_profiles) {
      script.chooser.seed = mix(settings_.seed, profiles_);
      script.chooser.kind = ++profiles_ % 2 == 0 ? ChooserKind::thread_walk : ChooserKind::history_walk;
      return script;
    }
    while (!candidates_.empty() && !is_untested(*candidates_.begin())) candidates_.erase(candidates_.begin());
    if (candidates_.empty()) return std::nullopt;
    testing_ = *candidates_.begin();
    has_tested_ = true;
    script.chooser.seed = dice_.next();
    script.chooser.kind = ChooserKind::active;
    script.chooser.iroot = *testing_;
    script.chooser.youngest_first = coverage_.failed.contains(*testing_);
    return script;
  }

  [[nodiscard]] std::string aim() const override {
    if (!testing_) return {};
    const Idiom& idiom = testing_->description();
    std::string text = fmt::format("it was testing an iRoot of idiom {}", testing_->idiom);
    const char* separator = ": ";
    for (const Arrow arrow : idiom.arrows()) {
      text += fmt::format("{}{} => {}", std::exchange(separator, ", and "),
                          settings_.locate(testing_->sites[arrow.from]),
                          settings_.locate(testing_->sites[arrow.to]));
    }
    return text;
  }

  [[nodiscard]] std::vector<std::string> conclusions() const override {
    struct Tally {
      std::size_t exposed = 0;
      std::size_t failed = 0;
      std::size_t untested = 0;
    };
    std::array<Tally, idioms.size()> tallies;
    for (const IRoot& iroot : met_) {
      Tally& tally = tallies[iroot.idiom - 1];
      ++(coverage_.exposed.contains(iroot) ? tally.exposed
         : is_untested(iroot)              ? tally.untested
                                           : tally.failed);
    }
    std::vector<std::string> lines;
    lines.reserve(tallies.size());
    for (const Tally& tally : tallies) {
      lines.push_back(lines.size() < tested_idioms
                          ? fmt::format("idiom {}: {} of {} iRoots exposed, {} failed, {} untested",
                                        lines.size() + 1, tally.exposed,
                                        tally.exposed + tally.failed + tally.untested, tally.failed,
                                        tally.untested)
                          : fmt::format("idiom {}: {} observed", lines.size() + 1, tally.exposed));
    }
    return lines;
  }

 private:
  static constexpr std::uint32_t enough_quiet_profiles = 3;
  static constexpr std::uint32_t most_profiles = 50;
  static constexpr std::uint32_t attempts_per_iroot = 2;

  [[nodiscard]] bool is_untested(const IRoot& iroot) const {
    const auto failed = coverage_.failed.find(iroot);
    return failed != coverage_.failed.end() ? failed->second < attempts_per_iroot
                                            : !coverage_.exposed.contains(iroot);
  }

  // Returns whether an untested one was new.
  bool add_candidates(const Profile& profile) {
    bool any = false;
    for (const IRoot& iroot : predict_iroots(profile, settings_.window)) {
      if (!met_.insert(iroot).second || !is_untested(iroot)) continue;
      any = true;
      std::uint64_t hash = iroot.idiom;
      for (const SiteKey site : iroot.sites) hash = mix(hash, site);
      // Shards profile alike only until their tests begin.
      if (has_tested_ || settings_.shard.owns(hash)) candidates_.insert(iroot);
    }
    return any;
  }

  const SearchSettings& settings_;
  Coverage& coverage_;
  Dice dice_{settings_.seed};
  std::optional<Grain> grain_;
  std::uint32_t profiles_ = 0;
  std::uint32_t quiet_profiles_ = 0;
  std::set<IRoot> met_;  // predicted or observed in this campaign
  std::set<IRoot> candidates_;
  std::optional<IRoot> testing_;
  bool has_tested_ = false;
};

}  // namespace

std::unique_ptr<Search> make_maple(const SearchSettings& settings, Coverage& coverage) {
  return std::make_unique<MapleSearch>(settings, coverage);
}

}  // namespace retread::explorer
