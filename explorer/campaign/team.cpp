#include "explorer/campaign/team.h"

#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/wait.h>

#include <map>
#include <thread>

#include "common/user_error.h"
#include "explorer/campaign/shell.h"
#include "supervisor/launch/launch.h"

namespace retread::explorer {

struct Team::Board {
  std::atomic<std::uint64_t> passes = 0;
  std::atomic<std::uint64_t> first_failure = UINT64_MAX;
  std::array<std::atomic<bool>, most_jobs> finished{};
};

Team::Team(std::uint64_t jobs) : jobs_(jobs) {
  void* memory = mmap(nullptr, sizeof(Board), PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
  if (memory == MAP_FAILED) throw_errno("map", "the memory that the jobs share");
  board_ = new (memory) Board;
}

Team::~Team() { munmap(board_, sizeof(Board)); }

std::optional<int> Team::disperse() {
  if (jobs_ == 1) return std::nullopt;
  std::map<pid_t, std::uint64_t> running;
  for (job_ = 0; job_ < jobs_; ++job_) {
    const pid_t process = fork();
    if (process < 0) throw_errno("start", "a job");
    if (process == 0) {
      prctl(PR_SET_PDEATHSIG, SIGTERM);
      return std::nullopt;
    }
    running[process] = job_;
  }
  int worst = 0;
  for (bool passed_on = false; !running.empty();) {
    if (interruption() != 0 && !std::exchange(passed_on, true)) {
      for (const auto& [process, job] : running) kill(process, interruption());
    }
    RunResult result;
    const auto ended = running.extract(waitpid(-1, &result.wait_status, WNOHANG));
    if (ended.empty()) {
      std::this_thread::sleep_for(std::chrono::milliseconds(10));
      continue;
    }
    // A job that has met an error leaves a gap, so the others stop too.
    if (!board_->finished[ended.mapped()].exchange(true)) {
      std::uint64_t none = UINT64_MAX;
      board_->first_failure.compare_exchange_strong(none, 0);
    }
    worst = worst == 1 || result.exit_status() == 1 ? 1 : std::max(worst, result.exit_status());
  }
  return worst;
}

void Team::count_pass() { ++board_->passes; }

std::uint64_t Team::passes() const { return board_->passes; }

bool Team::needs(std::uint64_t number) const { return number < board_->first_failure; }

std::optional<std::uint64_t> Team::meet(std::optional<std::uint64_t> failure) {
  std::uint64_t first = board_->first_failure;
  while (failure && (*failure < first || first == 0) &&
         !board_->first_failure.compare_exchange_weak(first, *failure)) {
  }
  board_->finished[job_] = true;
  for (std::uint64_t job = 0; job < jobs_; ++job) {
    while (!board_->finished[job]) std::this_thread::sleep_for(std::chrono::milliseconds(2));
  }
  first = board_->first_failure;
  return first == UINT64_MAX || first == 0 ? std::nullopt : std::optional(first);
}

}  // namespace retread::explorer
