// The half of a strategy that runs in the `retread` process: it writes the script for each run, from what the
// earlier runs have shown. Nothing here starts a process.
#pragma once

#include <memory>
#include <optional>
#include <set>
#include <string>
#include <vector>

#include "explorer/exchange.h"

namespace retread::explorer {

// An empty one asks for the default schedule, which switches only where a thread gives way.
struct Script {
  ChooserSettings chooser{};
  std::vector<Deviation> deviations{};
  std::vector<Turn> turns{};
  std::vector<SiteKey> selected_sites{};
  std::vector<Weight> weights{};
};

struct Trace {
  std::vector<Decision> decisions;
  std::vector<Dependence> dependences;
  bool whole = true;  // whether every decision fitted
};

// What the passing runs have shown.
class Knowledge {
 public:
  // Returns whether a site was new.
  bool absorb(const Trace& trace) {
    const std::size_t before = shared_sites_.size();
    for (const Dependence& dependence : trace.dependences) {
      dependences_.insert(dependence);
      shared_sites_.insert({dependence.first, dependence.then});
    }
    return shared_sites_.size() != before;
  }

  [[nodiscard]] const std::set<Dependence>& dependences() const { return dependences_; }
  [[nodiscard]] const std::set<SiteKey>& shared_sites() const { return shared_sites_; }

 private:
  std::set<Dependence> dependences_;
  std::set<SiteKey> shared_sites_;
};

// Every search begins with a run under the default schedule, so `passed` is called before `next`.
class Search {
 public:
  virtual ~Search() = default;

  // `new_sites` says that the next runs will have more scheduling points than this one.
  virtual void passed(const Trace& /*trace*/, bool /*new_sites*/) {}
  // Nothing when no schedule is left to try.
  virtual std::optional<Script> next(const Knowledge& knowledge) = 0;
  // What the runs so far have established, if the search can tell.
  [[nodiscard]] virtual std::string guarantee() const { return {}; }
};

struct NamedSearch {
  std::string_view name;
  std::unique_ptr<Search> (*make)(std::uint64_t seed);
};

// The default comes first.
std::span<const NamedSearch> searches();

}  // namespace retread::explorer
