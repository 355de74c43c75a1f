// The end of a serial run, with the questions that a diagnosis asks about it. Steps are named by their index.
#pragma once

#include <map>
#include <optional>
#include <set>
#include <vector>

#include "constraints/messages.h"

namespace retread {

class RunTrace {
 public:
  using Steps = std::vector<std::size_t>;  // of one thread, in order

  RunTrace() = default;
  explicit RunTrace(std::vector<TraceStep> steps);

  [[nodiscard]] std::size_t size() const { return steps_.size(); }
  const TraceStep& operator[](std::size_t step) const { return steps_[step]; }
  [[nodiscard]] const std::map<ThreadId, Steps>& threads() const { return threads_; }
  [[nodiscard]] bool is_threaded() const { return threads_.size() > 1 || !created_at_.empty(); }

  // Whether the step uses a location, at a site that has a name.
  [[nodiscard]] bool is_use(std::size_t step) const;
  // Whether the order of the two matters, and creating or joining a thread has not fixed it.
  [[nodiscard]] bool conflict(std::size_t one, std::size_t other) const;

  // Where to hold the thread back from this step: before it takes the locks that others may need.
  [[nodiscard]] std::size_t gate_of(std::size_t step) const { return gates_[step]; }
  // The thread's first step at a named site after another thread's `step`.
  [[nodiscard]] std::optional<std::size_t> next_after(std::size_t step, ThreadId thread) const;
  // The uses around `step` that are one piece of work: no wait lies among them, and no site comes round
  // again.
  [[nodiscard]] Steps episode_of(std::size_t step) const;
  // The part of `episode` from its first to its last conflict with `other`.
  [[nodiscard]] Steps contested(const Steps& episode, const Steps& other) const;

 private:
  void find_gates(const Steps& thread);
  void find_contended_sites();

  std::vector<TraceStep> steps_;
  std::map<ThreadId, Steps> threads_;
  std::vector<std::size_t> gates_;
  std::set<Site> contended_;
  std::map<ThreadId, std::size_t> created_at_;
  std::map<ThreadId, std::size_t> joined_at_;
};

}  // namespace retread
