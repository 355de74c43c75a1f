// A command that `learn` runs again and again, with the same input and no output.
#pragma once

#include "constraints/guards/protection.h"
#include "constraints/learning/lesson.h"
#include "constraints/learning/server_runs.h"
#include "explorer/campaign/run.h"
#include "recorder/repeatable_input.h"
#include "runtime/serial/schedule_settings.h"

namespace retread {

struct SubjectSettings {
  ServerSettings server;
  std::optional<std::chrono::seconds> time_limit;  // of each run
  std::uint64_t seed = 0;
  bool ignores_lifetimes = false;
};

class Subject {
 public:
  struct Setup {
    std::optional<ScheduleSettings>
        schedule;  // for a serial run, which is recorded; without, it runs on all cores
    std::vector<PlacedGuard> guards{};
    std::uint64_t trial_seed = 0;
    Course* course = nullptr;  // learns from the run
    Briefing briefing{};
    std::vector<SparseSite> other_probes{};
  };

  struct Result {
    std::string failure;  // empty if the run has passed
    bool timed_out = false;
    std::string gain;                                 // for the course, in words
    std::map<std::size_t, std::uint32_t> intrusions;  // by guard
    std::chrono::nanoseconds longest_stall{};         // of any region, on average
    explorer::Run recording;

    [[nodiscard]] bool passed() const { return failure.empty(); }
  };

  // With an `origin`, the command runs in that recording's folder, and has its input if there is no other.
  Subject(Program program, SubjectSettings settings, const Recording* origin = nullptr);

  Result run(Setup setup);

  // Threads switch where they wait, and at about one synchronisation call in `interval`. Zero is none.
  [[nodiscard]] ScheduleSettings schedule(std::uint64_t number, std::uint32_t interval) const;

  [[nodiscard]] const Program& program() const { return program_; }
  [[nodiscard]] const SubjectSettings& settings() const { return settings_; }
  [[nodiscard]] const RepeatableInput& input() const { return input_; }
  [[nodiscard]] const std::string& working_folder() const { return working_folder_; }
  [[nodiscard]] std::optional<std::chrono::milliseconds> longest_pass() const { return longest_pass_; }
  // Of the serial runs.
  [[nodiscard]] std::optional<std::chrono::milliseconds> shortest_pass() const { return shortest_pass_; }

 private:
  [[nodiscard]] std::chrono::milliseconds time_limit(const Setup& setup) const;
  void learn(Course& course, Lesson& lesson, Result& result) const;

  Program program_;
  SubjectSettings settings_;
  RepeatableInput input_;
  std::string working_folder_;
  std::chrono::milliseconds first_time_limit_;
  std::optional<std::chrono::milliseconds> longest_pass_;
  std::optional<std::chrono::milliseconds> shortest_pass_;
};

}  // namespace retread
