// Carries TSVD's trap set from one parallel run to the next, until it has been empty for three.
#include <fmt/core.h>

#include "common/messages.h"
#include "explorer/search/search.h"

namespace retread::explorer {
namespace {

class DelaySearch final : public Search {
 public:
  // What an earlier campaign gave up on may come back with a new near miss.
  DelaySearch(const SearchSettings& settings, Coverage& coverage)
      : coverage_(coverage), dice_(settings.own_seed()) {
    std::erase_if(coverage_.traps, [](const auto& trap) { return trap.second == 0; });
  }

  void passed(const Trace& trace, bool /*new_sites*/) override {
    for (const Trap& trap : trace.trap_changes) coverage_.traps[trap.sites] = trap.chance;
    for (const Conflict& conflict : trace.conflicts) {
      const auto [low, high] = std::minmax(conflict.delayed.site, conflict.arriving.site);
      caught_.insert({low, high});
    }
    // This campaign has seen enough of those, but the next is to begin with them.
    for (const auto& sites : caught_) coverage_.traps[sites] = Trap::certain;
    quiet_runs_ = trace.trap_changes.empty() ? quiet_runs_ + 1 : 0;
  }

  std::optional<Script> next() override {
    // A trap whose site this input never reaches stays in the set for ever.
    if (quiet_runs_ > (live_traps() == 0 ? enough_quiet_runs : 4 * enough_quiet_runs)) return std::nullopt;
    Script script{.chooser = {.seed = dice_.next()}, .parallel = true};
    for (const auto& [sites, chance] : coverage_.traps)
      script.traps.push_back({sites, caught_.contains(sites) ? 0 : chance});
    return script;
  }

  [[nodiscard]] std::vector<std::string> conclusions() const override {
    return {fmt::format("{} had near misses; {} still in the trap set",
                        counted(coverage_.traps.size(), "pair of sites", "pairs of sites"),
                        live_traps() + caught_.size())};
  }

 private:
  static constexpr std::uint32_t enough_quiet_runs = 3;

  [[nodiscard]] std::size_t live_traps() const {
    return std::ranges::count_if(coverage_.traps, [this](const auto& trap) {
      return trap.second != 0 && !caught_.contains(trap.first);
    });
  }

  Coverage& coverage_;
  Dice dice_;
  std::set<std::array<SiteKey, 2>> caught_;
  std::uint32_t quiet_runs_ = 0;
};

}  // namespace

std::unique_ptr<Search> make_delay(const SearchSettings& settings, Coverage& coverage) {
  return std::make_unique<DelaySearch>(settings, coverage);
}

}  // namespace retread::explorer
