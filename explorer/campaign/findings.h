// The bugs that a run can show although it passes: data races, and conflicts that a delay has caught.
#pragma once

#include "explorer/campaign/narrator.h"
#include "explorer/campaign/partners.h"

namespace retread::explorer {

class Findings {
 public:
  Findings(const Runner& runner, Narrator& narrator, RaceJudge& judge)
      : runner_(runner), narrator_(narrator), judge_(judge) {}

  // Each prints those that are new, and returns whether there were any.
  bool note_conflicts(const Run& run, std::uint64_t number);
  bool detect_races(const Run& run, std::uint64_t number);

  [[nodiscard]] std::size_t count() const { return known_.size(); }

 private:
  bool is_atomic(const Conflict& conflict, const Conflict::Side& side);
  std::string describe(const Conflict::Side& side);

  const Runner& runner_;
  Narrator& narrator_;
  RaceJudge& judge_;
  std::set<std::set<std::string>> known_;  // the source lines of each
};

}  // namespace retread::explorer
