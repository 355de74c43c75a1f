// One job's search for a failure, from its first run to its report.
#pragma once

#include "explorer/campaign/findings.h"
#include "explorer/campaign/team.h"

namespace retread::explorer {

struct CampaignSettings {
  const NamedSearch* strategy = searches.data();
  SearchSettings search;
  RunSettings run;
  std::uint64_t runs = UINT64_MAX;
  std::optional<std::chrono::seconds> budget;
  std::optional<std::chrono::seconds> timeout;
  bool reduces = true;
  bool ignores_races = false;
  const Recording* origin = nullptr;  // whose order of events the strategy is told
  RaceJudge* judge = nullptr;
  Student* student = nullptr;  // or none
  // Each may be empty.
  std::string folder;
  std::string database;
};

class Campaign {
 public:
  Campaign(const Program& program, const RepeatableInput& input, const CampaignSettings& settings,
           Team& team);

  // Returns the exit status.
  int conduct();

 private:
  struct Culprit {
    std::uint64_t number;
    Script script;
    Run run;
  };

  void search();
  void note_pass(Run run, const Script& script, std::uint64_t number);
  [[nodiscard]] RunLimits limits() const;
  void show_progress();
  void save_coverage();
  void reenact(Culprit& failure);
  void simplify(Culprit& failure);
  void report(Culprit& culprit);

  CampaignSettings settings_;
  Team& team_;
  Runner runner_;
  Narrator narrator_{runner_.modules()};
  Findings findings_{runner_, narrator_, *settings_.judge};
  Coverage coverage_;
  std::unique_ptr<Search> search_;
  Clock::time_point start_ = Clock::now();
  Clock::time_point last_progress_ = start_;
  std::uint64_t passes_ = 0;
  Clock::duration longest_pass_{};
  std::optional<Culprit> failure_;
  std::optional<Culprit> first_finding_;
};

// In `jobs` processes. Returns the exit status.
int run_campaign(Program program, const CampaignSettings& settings, std::uint64_t jobs);

}  // namespace retread::explorer
