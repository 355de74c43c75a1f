#include "constraints/enforcement/rate_watch.h"

namespace retread {
namespace {

// A burst is no reason to give up a site that is likely to matter.
constexpr std::uint32_t hot_windows_of_a_racy_site = 4;
constexpr std::uint32_t hot_windows_of_a_useful_site = 64;

}  // namespace

void RateWatch::close_window() {
  const std::int64_t now = kernel::now();
  const std::int64_t on_processor = kernel::now(CLOCK_PROCESS_CPUTIME_ID);
  // A program that keeps many processors busy has the budget of each, and one that idles that of one.
  const std::int64_t elapsed =
      std::max(now - began_.exchange(now), on_processor - began_on_processor_.exchange(on_processor));
  constexpr std::int64_t longest_milliseconds = 1'000'000;
  const std::int64_t affordable =
      std::min(elapsed / kernel::nanoseconds_per_millisecond + 1, longest_milliseconds) *
      (plan_.header().probes_per_second / accesses_per_sample) / 1000;

  std::vector<std::pair<std::uint32_t, SiteId>> busiest;
  for (std::uint32_t index = 1; index < plan_.header().sites; ++index) {
    const std::uint32_t samples = ledger_[SiteId{index}].recent_executions.exchange(0);
    if (samples != 0) busiest.emplace_back(samples, SiteId{index});
  }
  std::ranges::sort(busiest, std::greater());
  std::int64_t left = samples_per_window;
  for (const auto& [samples, site] : busiest) {
    SiteState& state = ledger_[site];
    if (left <= (is_expendable(site) ? affordable / 3 : affordable)) continue;
    left -= samples;
    std::uint32_t tolerated = plan_.has(site, trait_racy) ? hot_windows_of_a_racy_site : 1;
    if (state.useful) tolerated = hot_windows_of_a_useful_site;
    if (++state.hot_windows >= tolerated) ledger_.switch_off(site, ViolationKind::too_hot);
  }
}

}  // namespace retread
