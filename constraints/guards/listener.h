// Hears the program's messages and the operator's requests. Nothing that goes wrong here may disturb the
// program.
#pragma once

#include "constraints/file/build_check.h"
#include "constraints/guards/control.h"
#include "constraints/guards/healer.h"
#include "constraints/guards/protect.h"
#include "constraints/guards/work_clock.h"
#include "constraints/log/backtraces.h"
#include "constraints/log/violation_log.h"
#include "constraints/rollback/rollback_desk.h"

namespace retread {

Constraints with_stall_limit(Constraints constraints, const ProtectSettings& settings);

class Listener {
 public:
  Listener(const ProtectSettings& settings, Constraints constraints, SharedSession& session,
           Protection& protection, const ControlChannel& control);
  void note(const Message& message);

  RunResult launch_with_rollback(const Program& program, LaunchSettings launching);
  void idle();

  // Writes out all that is pending.
  void flush();

  [[nodiscard]] Census census() const { return {protection_.guards(), constraints_}; }

  // Once: the log and the counters have the rest.
  void warn_of_dropped_guards() const;

  [[nodiscard]] const std::map<BuildId, std::string>& modules() const { return paths_; }
  [[nodiscard]] bool saw_constrained_module() const { return constrained_; }

 private:
  void add(const Violation& violation, std::vector<LoggedPlace> backtrace = {});
  LogEntry describe(const Violation& violation);

  // Such an event is rare enough to get a line of its own each time.
  void note_rollback(const Violation& event, int process);
  void take_remedy(const std::optional<LogEntry>& cause);

  // A program that keeps running into a guard's limit needs the interleaving that it rules out.
  void withdraw_harmful_remedies();
  void write_metrics();
  std::optional<std::string> obey(const std::string& request);
  std::string reload();

  const ProtectSettings& settings_;
  Constraints constraints_;  // all that the run has been under, to describe its sites with
  SharedSession& session_;
  std::map<BuildId, std::string> paths_;  // of the modules that have been loaded
  Protection& protection_;
  BuildCheck check_;
  Symbols symbols_;
  Backtraces backtraces_{symbols_};
  WorkClock work_;
  int last_process_ = 0;  // that has reported a violation
  const ControlChannel& control_;
  Counters counters_;
  RollbackDesk desk_{counters_,
                     [this](const Violation& event, int process) { note_rollback(event, process); }};
  std::optional<ViolationLog> log_;
  std::optional<Healer> healer_;
  std::string metrics_;  // as last written
  std::chrono::steady_clock::time_point metrics_written_ = std::chrono::steady_clock::now();
  std::chrono::steady_clock::time_point log_flushed_ = metrics_written_;
  bool constrained_ = false;
};

}  // namespace retread
