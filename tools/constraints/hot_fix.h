// Finds out why one recorded run failed, and the rule that prevents it.
#pragma once

#include "constraints/diagnosis/fixes.h"
#include "tools/constraints/reruns.h"

namespace retread {

inline constexpr std::size_t default_most_suspects = 24;

struct Cause {
  Constraints fix;  // one rule, with its sites and their modules
  ThreadId thread = ThreadId::none;
  ThreadId other_thread = ThreadId::none;
  std::string evidence;

  // The title, and who did what.
  [[nodiscard]] std::string describe() const;
};

class Diagnosis {
 public:
  // Replays the recording. `known` came from `file`. Throws a UserError if the run passed, unless `may_pass`.
  Diagnosis(const std::string& folder, std::string file, const Constraints& known, bool may_pass = false);

  // These two run nothing. The first finds a hot-fix in the file that would have held a thread in this run.
  [[nodiscard]] std::optional<Cause> known_cause() const;
  [[nodiscard]] std::optional<Cause> likeliest_cause() const;
  // Tries the suspects in turn until forbidding one removes the failure. Reports its progress.
  std::optional<Cause> proven_cause(const RerunSettings& settings, std::size_t most_suspects);

 private:
  class Trial;

  [[nodiscard]] std::span<const Suspect> likeliest_suspects() const {
    return std::span(suspects_).first(std::min(suspects_.size(), default_most_suspects));
  }
  [[nodiscard]] Constraints constraints_for(const Fix& fix) const;
  [[nodiscard]] Cause cause_of(const Suspect& suspect, Constraints fix, std::string evidence) const;
  [[nodiscard]] bool concerns(const Rule& rule, const Suspect& suspect) const;

  Recording recording_;
  std::string file_;
  const Constraints& known_;
  RunTrace failure_;
  Constraints seen_;  // in the failure and the re-runs; none of it counts as tested
  std::vector<Suspect> suspects_;
};

// `retread learn --avoid`. Returns the exit status.
int learn_hot_fix(const std::string& folder, const std::string& file, const RerunSettings& settings,
                  std::size_t most_suspects);

}  // namespace retread
