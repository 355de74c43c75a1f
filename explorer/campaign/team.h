// The jobs of one campaign. Each is a process that searches its own shard.
//
// Run k of job j has the number k × jobs + j + 1. After a failure, the other jobs finish the runs with lower
// numbers, and the lowest failure wins. The outcome therefore does not depend on which job is faster.
#pragma once

#include <atomic>
#include <cstdint>
#include <optional>

namespace retread::explorer {

class Team {
 public:
  static constexpr std::uint64_t most_jobs = 1024;
  // Findings are offered with this added to their run's number, so that any failure beats them.
  static constexpr std::uint64_t after_all_runs = std::uint64_t{1} << 62U;

  explicit Team(std::uint64_t jobs);
  Team(const Team&) = delete;
  Team& operator=(const Team&) = delete;
  ~Team();

  // With several jobs, this returns nothing in each of them. Here it returns the worst of their exit
  // statuses, once all have ended.
  std::optional<int> disperse();

  [[nodiscard]] std::uint64_t jobs() const { return jobs_; }
  [[nodiscard]] std::uint64_t job() const { return job_; }
  [[nodiscard]] std::uint64_t number_of(std::uint64_t own_run) const { return own_run * jobs_ + job_ + 1; }

  void count_pass();
  [[nodiscard]] std::uint64_t passes() const;

  // Whether a run with this number can still be the first to fail.
  [[nodiscard]] bool needs(std::uint64_t number) const;
  // Says that this job has finished, with a failure or none, and waits for the others.
  // Returns the number of the first failure.
  std::optional<std::uint64_t> meet(std::optional<std::uint64_t> failure);

 private:
  struct Board;

  std::uint64_t jobs_;
  std::uint64_t job_ = 0;
  Board* board_;
};

}  // namespace retread::explorer
