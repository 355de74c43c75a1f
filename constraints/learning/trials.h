// Settles guards by experiment.
//
// A trial runs the command with some guards' windows forced (guards/in_process/provoker.h). If it passes
// after an intruder has come into them, they are tested. If it fails, the trial is repeated with fewer, down
// to one guard, which is proven if the same trials pass once it is also enforced. A failure that takes
// several guards to prevent gets as few as will do.
#pragma once

#include "constraints/learning/subject.h"

namespace retread {

class Trials {
 public:
  // Is told of each proven guard, or once of several that are needed together, with the run that failed
  // without.
  using Witness = std::function<void(std::span<Candidate* const>, const Subject::Result&)>;

  // `known` is what earlier trials have found.
  Trials(Subject& subject, const Guards& known, Witness witness);

  // Gives the candidates the standing that earlier trials have found for them.
  void recall(std::span<Candidate> candidates);

  // Tries those of `chosen` that are new, in that order, until the deadline or until `enough` are proven.
  void settle(std::span<Candidate> candidates, std::vector<Candidate*> chosen,
              std::chrono::steady_clock::time_point deadline, std::size_t enough = SIZE_MAX);

  void accept(std::span<Candidate* const> cure, const Subject::Result& failure);

  // The proven guards.
  [[nodiscard]] std::vector<PlacedGuard> in_force() const;
  [[nodiscard]] std::size_t proven_count() const { return proven_count_; }
  [[nodiscard]] std::size_t run_count() const { return run_count_; }
  // A failure under forcing that no guard has prevented.
  std::optional<Subject::Result>& unexplained() { return unexplained_; }

 private:
  using Group = std::vector<Candidate*>;

  // The first failure among all the rounds. Counts the intrusions into the forced windows.
  std::optional<Subject::Result> attempt(const Group& forced, const Group& enforced);
  void try_group(const Group& group);
  void try_together();
  [[nodiscard]] std::chrono::milliseconds run_time() const;
  [[nodiscard]] bool is_over() const;

  Subject& subject_;
  Witness witness_;
  Guards settled_;
  std::set<Guard> tried_;

  // Of the present call of `settle`.
  std::span<Candidate> candidates_;
  std::chrono::steady_clock::time_point deadline_;
  std::size_t goal_ = 0;
  std::map<const Candidate*, std::uint32_t> intrusions_;
  Group failing_;
  std::vector<SparseSite> probes_;

  std::uint64_t first_round_ = 0;
  std::size_t proven_count_ = 0;
  std::size_t run_count_ = 0;
  std::optional<Subject::Result> unexplained_;
};

}  // namespace retread
