#include "tools/explore/runner.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <sys/wait.h>

#include "common/user_error.h"
#include "tools/record.h"

namespace retread::explorer {
namespace {

volatile std::sig_atomic_t interruption = 0;

// While the program runs, `launch` takes these signals itself.
void catch_interruptions() {
  for (const int signal : {SIGINT, SIGTERM, SIGHUP, SIGQUIT}) {
    struct sigaction action {};
    sigaction(signal, nullptr, &action);
    if (action.sa_handler == SIG_IGN) continue;
    action.sa_handler = [](int number) { interruption = number; };
    sigaction(signal, &action, nullptr);
  }
}

void throw_if_interrupted() {
  if (interruption != 0) throw Interrupted{interruption};
}

template <typename Entry>
Extent append(SharedSession& session, const std::vector<Entry>& entries) {
  return entries.empty() ? Extent{} : session.append(std::as_bytes(std::span(entries)));
}

void attach_plan(SharedSession& session, const Script& script, const Knowledge& knowledge, const File& log) {
  const std::vector shared_sites(knowledge.shared_sites().begin(), knowledge.shared_sites().end());
  const Plan plan{.chooser = script.chooser,
                  .log_descriptor = log.get(),
                  .shared_sites = append(session, shared_sites),
                  .deviations = append(session, script.deviations),
                  .turns = append(session, script.turns),
                  .selected_sites = append(session, script.selected_sites),
                  .weights = append(session, script.weights)};
  session.set_attachment(std::as_bytes(std::span(&plan, 1)));
}

Trace read_trace(const File& file) {
  const MappedFile mapping(path_of(file));
  const auto& log = *reinterpret_cast<const RunLog*>(mapping.bytes().data());
  const std::span decisions = log.decisions.entries();
  const std::span dependences = log.dependences.entries();
  return {{decisions.begin(), std::ranges::find(decisions, ThreadId::none, &Decision::to)},
          {dependences.begin(), dependences.end()},
          decisions.size() == log.decisions.appended()};
}

Verdict verdict_of(const RunResult& result) {
  if (!result.deadlocks.empty()) return Verdict::deadlock;
  if (result.timed_out) return Verdict::hang;
  if (result.ended_on_request) return Verdict::cut_short;
  return result.wait_status == 0 ? Verdict::passed : Verdict::bad_ending;
}

}  // namespace

std::string path_of(const File& file) {
  return fmt::format("/proc/{}/fd/{}", std::filesystem::read_symlink("/proc/self").string(), file.get());
}

void Run::save(RecordingWriter& writer) const {
  const MappedFile source(path_of(events));
  write_all(open_file(writer.events_path(), O_WRONLY),
            {reinterpret_cast<const char*>(source.bytes().data()), source.bytes().size()},
            writer.events_path());
  for (const Message& message : messages) writer.note(message);
  writer.finish(ending, processes);
}

Runner::Runner(Program program, std::string check) : program_(std::move(program)), check_(std::move(check)) {
  catch_interruptions();
}

Manifest Runner::manifest() const {
  Manifest manifest = describe_start(program_, true, {});
  manifest.one_output_stream = false;
  return manifest;
}

Run Runner::run(const Script& script, const Knowledge& knowledge, const RunLimits& limits) const {
  throw_if_interrupted();
  Run run;
  const File log = memory_file("retread-decisions");
  if (ftruncate(log.get(), sizeof(RunLog)) != 0) throw_errno("size", "the log of a run");
  SharedSession session(Activity::record);
  session->watcher = Watcher::explorer;
  session->serial = true;
  session->schedule = {.skip_idle_time = true, .end_on_deadlock = true};
  session.set_events_path(path_of(run.events));
  attach_plan(session, script, knowledge, log);

  const File input = input_.open();
  const File output = check_.empty() ? open_file("/dev/null", O_WRONLY) : memory_file("retread-output");
  LaunchSettings settings;
  settings.custody = Custody::first_process;
  settings.process.input = input.get();
  settings.process.output = output.get();
  settings.process.errors = run.errors.get();
  settings.process.core_dumps = false;
  settings.time_limit = limits.hang;
  settings.should_end = [&] {
    return interruption != 0 || std::chrono::steady_clock::now() >= limits.deadline;
  };
  settings.on_message = [&run](const Message& message) { run.messages.push_back(message); };

  const RunResult result = launch(program_, session, settings);

  throw_if_interrupted();
  if (!result.failures.empty()) throw UserError(result.failures.front());
  run.verdict = verdict_of(result);
  if (!result.runtime_started && run.verdict != Verdict::cut_short) {
    throw UserError(fmt::format("cannot explore {}: it ended before the runtime could start", program_.path),
                    "run it on its own to see why");
  }
  run.ending = Ending::from_wait_status(result.wait_status);
  run.ending.duration = result.duration;
  run.ending.recording_stopped = session->recording_stopped;
  run.processes = session->processes_numbered;
  run.trace = read_trace(log);
  if (run.verdict == Verdict::passed && !check_.empty()) check(run, output);
  return run;
}

void Runner::check(Run& run, const File& output) const {
  const File input = open_file(path_of(output), O_RDONLY);
  File printed = memory_file("retread-check");
  ProcessSettings settings;
  settings.input = input.get();
  settings.output = settings.errors = printed.get();
  InheritedSignals signals;
  sigprocmask(SIG_SETMASK, nullptr, &signals.mask);
  // While SIGCHLD is ignored, the kernel throws exit statuses away.
  signals.children_ignored = std::signal(SIGCHLD, SIG_DFL) == SIG_IGN;

  const pid_t shell = spawn({"/bin/sh", {"sh", "-c", check_}, program_.environment}, settings, signals);
  int status = 0;
  while (waitpid(shell, &status, 0) < 0 && errno == EINTR) {
    if (interruption != 0) kill(shell, SIGKILL);
  }

  if (signals.children_ignored) static_cast<void>(std::signal(SIGCHLD, SIG_IGN));
  throw_if_interrupted();
  if (status == 0) return;
  const auto code = static_cast<FailureStatus>(Ending::from_wait_status(status).exit_status());
  if (code == FailureStatus::cannot_run || code == FailureStatus::not_found) {
    throw UserError(fmt::format("the shell cannot run the check '{}'", check_), "try it with 'sh -c'");
  }
  run.verdict = Verdict::failed_check;
  run.errors = std::move(printed);
}

}  // namespace retread::explorer
