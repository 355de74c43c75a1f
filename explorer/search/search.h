// The half of a strategy that runs in the `retread` process: it writes the script for each run, from what the
// earlier runs have shown. Nothing here starts a process.
#pragma once

#include <functional>
#include <memory>
#include <optional>
#include <vector>

#include "explorer/search/coverage.h"

namespace retread::explorer {

// An empty one asks for the default schedule, which switches only where a thread gives way.
struct Script {
  ChooserSettings chooser{};
  Grain grain{};
  std::vector<Deviation> deviations{};
  std::vector<Turn> turns{};
  std::vector<RunEvent> guide{};  // forcing: the order to keep
  std::vector<SiteKey> selected_sites{};
  std::vector<Weight> weights{};
  // The accesses that are scheduling points, if not all that are known to be shared.
  std::optional<std::set<SiteKey>> shared_sites{};
  bool logs_events = false;
  bool traces_effects = false;  // its output and its paths
  // Whether it runs on all cores, with delays in place of a chooser.
  bool parallel = false;
  std::vector<Trap> traps{};
};

struct Trace {
  std::vector<Decision> decisions{};
  std::vector<Dependence> dependences{};
  std::vector<RunEvent> events{};
  std::vector<Callers> callers{};
  std::vector<Path> paths{};  // sorted
  std::uint64_t output_hash = 0;
  std::vector<Trap> trap_changes{};
  std::vector<Conflict> conflicts{};
  bool whole = true;            // every decision fitted
  bool skipped_points = false;  // at hot sites
  bool had_outside_events = false;
};

// One of `count` parts of a campaign.
struct Shard {
  std::uint64_t index = 0;
  std::uint64_t count = 1;

  [[nodiscard]] bool owns(std::uint64_t item) const { return item % count == index; }
  // Part `part` of `parts` of this one.
  [[nodiscard]] Shard divided(std::uint64_t part, std::uint64_t parts) const {
    return {index + count * part, count * parts};
  }
};

struct SearchSettings {
  std::uint64_t seed = 0;
  Shard shard{};
  std::optional<std::uint64_t> depth{};        // pct
  std::optional<std::uint64_t> preemptions{};  // chess
  std::uint64_t window = default_window;       // maple
  std::optional<Trace> recorded{};             // force
  // "stats.c:88 in add_size".
  std::function<std::string(SiteKey)> locate{};
  std::function<void(const std::string&)> tell{};

  // Differs between shards.
  [[nodiscard]] std::uint64_t own_seed() const { return mix(seed, shard.index); }
};

// Every search begins with a run under the default schedule, so `passed` is called before `next`.
class Search {
 public:
  virtual ~Search() = default;

  // The coverage has the trace's dependences already. `new_sites` says that the next runs will have more
  // scheduling points than this one.
  virtual void passed(const Trace& /*trace*/, bool /*new_sites*/) {}
  // Nothing when no schedule is left to try.
  virtual std::optional<Script> next() = 0;
  // What the latest script was for, to go with its failure.
  [[nodiscard]] virtual std::string aim() const { return {}; }
  // What the runs so far have established, in lines.
  [[nodiscard]] virtual std::vector<std::string> conclusions() const { return {}; }
};

// Both outlive the search.
using SearchFactory = std::unique_ptr<Search>(const SearchSettings& settings, Coverage& coverage);

SearchFactory make_guided, make_maple, make_pct, make_random, make_chess, make_speed, make_force, make_delay;

struct NamedSearch {
  std::string_view name;
  SearchFactory* make;
  bool detects_races = false;  // in each passing run
};

inline constexpr auto searches = std::to_array<NamedSearch>({
    {"default", make_guided},
    {"maple", make_maple},
    {"pct", make_pct},
    {"random", make_random},
    {"chess", make_chess},
    {"speed", make_speed, true},
    {"force", make_force},
    {"delay", make_delay},
});

// Adds the trace's dependences and their sites. Returns whether a site was new.
inline bool absorb(Coverage& coverage, const Trace& trace) {
  const std::size_t before = coverage.shared_sites.size();
  for (const auto& [first, then] : trace.dependences) {
    coverage.dependences.insert({first.place, then.place});
    coverage.shared_sites.insert({first.site, then.site});
  }
  return coverage.shared_sites.size() != before;
}

// A grain under which a thread can do all that the trace's threads did before a held one is let go.
inline Grain patient_grain(const Trace& trace) {
  const auto shares = std::ranges::count(trace.decisions, Occasion::share, &Decision::occasion);
  return {.extra_shares = static_cast<std::uint32_t>(2 * shares + 16)};
}

}  // namespace retread::explorer
