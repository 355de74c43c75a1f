// Collects what the learner reports, in one run and over several.
#pragma once

#include "constraints/file/annotate.h"
#include "constraints/file/build_check.h"
#include "constraints/learning/windows/joint_trace.h"
#include "constraints/learning/windows/machine_code.h"
#include "constraints/learning/windows/training.h"
#include "recorder/recorded_run.h"
#include "recorder/recording/recording.h"
#include "replayer/search/schedule.h"
#include "supervisor/launch/shared_session.h"

namespace retread {

// All the runs that one command learns from.
class Course {
 public:
  // `known` came from `file`.
  Course(std::string file, Constraints known) : file_(std::move(file)), known_(std::move(known)) {}

  [[nodiscard]] const std::string& file() const { return file_; }
  [[nodiscard]] const Constraints& known() const { return known_; }
  Training& training() { return training_; }
  [[nodiscard]] const Training& training() const { return training_; }

  // Replays it under the learner. Returns what `Lesson::finish` does.
  std::string study(const Recording& recording, bool passed,
                    std::optional<std::chrono::seconds> search_time = {});

  // The same under one schedule, up to where that diverges.
  void study_failure(const Recording& recording, const Schedule& schedule);

  // The guards, and what is known about their sites, with source lines. None of it counts as tested.
  Constraints described(const Guards& guards);
  // The same, and all that the passing runs have shown.
  Constraints learned(const Guards& guards);

  // How many of the last passing runs have shown no new window.
  [[nodiscard]] std::size_t runs_without_news() const { return runs_without_news_; }
  // Why there is nothing to guard, if that is not simply because the program is careful.
  [[nodiscard]] std::string reason_for_no_sites() const;

  bool ignores_lifetimes = false;  // a recording with a use after free counts as passing

 private:
  friend class Lesson;

  std::string file_;
  Constraints known_;
  Constraints passed_;
  Constraints seen_;  // in any run
  MachineCode code_;
  TwinFinder twins_{seen_};
  Training training_{code_, [this](const Site& site) { return twins_.of(site); }};
  std::size_t runs_without_news_ = 0;
  bool has_threads_ = false;
  bool has_processes_ = false;
};

class Lesson {
 public:
  // Sets the session up, except for its relay.
  Lesson(Course& course, SharedSession& session, const Briefing& briefing = {});

  // Throws a UserError when the program loads another build of a constrained module.
  void note(const Message& message);
  [[nodiscard]] bool has_report() const { return reported_; }

  // Adds the run to the course, and returns what it has added, in words. `program` is listed even if it has
  // no sites, unless it may be a launcher. Throws a UserError if facts were lost on the way.
  std::string finish(const Program& program, bool passed);

 private:
  void note_shared_sites(const Trace& joint);
  void name_modules(const Program& program);

  Course& course_;
  SharedSession& session_;
  BuildCheck check_;
  Constraints facts_;
  std::vector<TraceBuilder> traces_;
  JointTraceBuilder joint_;
  std::map<int, std::size_t> trace_of_;  // by process
  std::vector<ModuleNotice> loaded_;
  bool reported_ = false;
};

// Those that are worth a line in a file.
Guards guards_of(std::span<const Candidate> candidates);

// "FILE holds 3 shared sites, ...".
std::string describe_contents(const std::string& file, const Constraints& constraints);

}  // namespace retread
