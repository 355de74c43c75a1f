// The bugs that a run can show although it passes: data races, and conflicts that a delay has caught.
#pragma once

#include "tools/analyze/replays.h"
#include "tools/explore/narrator.h"

namespace retread::explorer {

class Findings {
 public:
  Findings(const Runner& runner, Narrator& narrator) : runner_(runner), narrator_(narrator) {}

  // Each prints those that are new, and returns whether there were any.
  bool note_conflicts(const Run& run, std::uint64_t number);
  bool detect_races(const Run& run, std::uint64_t number);

  [[nodiscard]] std::size_t count() const { return known_.size(); }

 private:
  bool is_atomic(const Conflict& conflict, const Conflict::Side& side);
  std::string describe(const Conflict::Side& side);

  const Runner& runner_;
  Narrator& narrator_;
  analysis::AtomicSites atomic_sites_;
  analysis::Replays replays_{analysis::Orders{analysis::detector_named("hb")}};
  std::set<std::set<std::string>> known_;  // the source lines of each
};

}  // namespace retread::explorer
