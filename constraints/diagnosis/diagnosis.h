// See hot_fix.h.
#pragma once

#include "constraints/learning/trials.h"

namespace retread {

struct Cause {
  struct Access {
    ThreadId thread;
    std::string module;  // a path
    std::uint64_t offset;
    Address address;  // of the data, where it is known
    Traits traits;
  };

  LogEntry interleaving;
  std::string evidence;
  Constraints fix{};
  std::string ways_to_debug{};     // lines of text
  std::vector<Access> accesses{};  // in their order
};

class Diagnosis {
 public:
  // `known` came from `file`. Throws a UserError if the run passed, unless `may_pass`.
  Diagnosis(const std::string& folder, const std::string& file, const Constraints& known, bool may_pass);

  // Only replays. A guard of the file's that would have held a thread comes first.
  std::optional<Cause> likeliest_cause();

  // Only replays, too. Its guard is a new one that would have held a thread. remedy.cpp has this.
  std::optional<Cause> replayed_cause();

  // Runs the command, and reports its progress.
  std::optional<Cause> proven_cause(const SubjectSettings& settings, std::size_t most_suspects);

 private:
  void compile();
  Cause cause_in(const Candidate& candidate, std::string evidence);
  // The likeliest first. Those that the failed run has not been seen to go through come last, if at all.
  std::vector<Candidate*> suspects(bool only_seen, std::size_t most);
  std::optional<Cause> unfinished_window();
  void observe_gently(Subject& subject, const Trials& trials);
  void observe_with_delays(Subject& subject, const Trials& trials);
  void try_on_all_cores(Subject& subject, Trials& trials, std::size_t most_suspects);
  void seek_guard(Subject& subject, Trials& trials, std::size_t most_suspects);
  // Returns what it has found, in words, and whether that is a failure, which the course has then studied.
  std::pair<std::string, bool> explore_under(Subject& subject, const Trials& trials);

  Recording recording_;
  Course course_;
  std::vector<Candidate> candidates_;
};

}  // namespace retread
