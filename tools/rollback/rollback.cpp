#include "tools/rollback/rollback.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <sys/wait.h>

#include <deque>
#include <filesystem>
#include <random>

#include "common/messages.h"
#include "common/user_error.h"
#include "constraints/rollback/cut.h"
#include "recorder/recording/module_identity.h"
#include "recorder/recording/recording_writer.h"
#include "tools/inspect/blocked_threads.h"
#include "tools/record.h"
#include "tools/rollback/frozen_process.h"

namespace retread {
namespace {

using namespace std::chrono_literals;
using RollbackClock = std::chrono::steady_clock;

// One for each order that the steering knows.
constexpr std::uint32_t most_attempts = 4;

class Supervision {
 public:
  Supervision(const Program& program, SharedSession& session, const RecordingWriter& writer,
              const RollbackSettings& settings)
      : program_{program.path, program.arguments, session.linked_environment(program.environment)},
        session_(session),
        writer_(writer),
        settings_(settings) {
    sigprocmask(SIG_SETMASK, nullptr, &signals_.mask);
  }

  // Returns whether the message is about the live program, and not one that a replay has brought up again.
  bool note(const Message& message) {
    const bool from_replay = failure_ && message.process == failure_->successor;
    if (from_replay && (message.kind == MessageKind::divergence || message.kind == MessageKind::failure)) {
      try_next_cut(std::string(message.text()));
    } else if (const auto question = carried_by<Question>(message, MessageKind::question)) {
      from_replay ? take_over(*question) : consider(message.process, *question);
    } else if (message.kind == MessageKind::executed && process_ == 0) {
      process_ = message.process;
    }
    return !from_replay;
  }

  void look() {
    if (session_->recording_stopped && !std::exchange(log_full_, true)) settings_.on_log_full();
    if (RollbackClock::now() < next_look_) return;
    next_look_ = RollbackClock::now() + 250ms;
    failure_ ? watch_replay() : look_for_deadlock();
  }

  std::optional<pid_t> successor() {
    if (!failure_ || !failure_->ready) return std::nullopt;
    process_ = failure_->successor;
    settings_.on_failure({true, !failure_->question, process_, failure_->thread});
    session_->answer(*failure_->ready);
    failure_.reset();
    return process_;
  }

  // For a run that has ended while a replay was under way.
  void end_replay() {
    if (!failure_ || failure_->successor == 0) return;
    // One that has been collected is no longer ours to kill.
    if (siginfo_t info{}; waitid(P_PID, failure_->successor, &info, WEXITED | WNOHANG | WNOWAIT) == 0) {
      kill(failure_->successor, SIGKILL);
      waitpid(failure_->successor, nullptr, 0);
    }
    failure_->successor = 0;
  }

  [[nodiscard]] bool gave_up() const { return gave_up_; }

 private:
  struct Failure {
    std::optional<Question> question;  // nothing for a deadlock
    ThreadId thread = ThreadId::none;
    std::unique_ptr<FrozenProcess> process = nullptr;
    std::array<std::uint32_t, 2> writes{};  // to the output streams, as it left them
    std::deque<Cut> cuts = {};              // the first is being tried
    pid_t successor = 0;
    std::uint64_t progress = 0;
    RollbackClock::time_point progressed{};
    std::optional<Question> ready = std::nullopt;
  };

  // How often a thread has failed since its last visible effect.
  struct Streak {
    std::uint64_t committed = 0;
    std::uint32_t failures = 0;
  };

  void consider(pid_t process, const Question& question) {
    // Another thread of the frozen process has failed too.
    if (failure_ && process == process_) return late_questions_.push_back(question);
    if (process != process_ || gave_up_ || question.topic != Question::Topic::failing)
      return session_->answer(question);
    begin({question}, question.thread);
  }

  void look_for_deadlock() {
    if (process_ == 0 || gave_up_) return;
    const BlockedThreads now(process_);
    BlockedThreads blocked = now;
    const std::optional<BlockedThreads> earlier = std::exchange(last_seen_, now);
    if (!earlier) return;
    blocked.keep_unchanged_since(*earlier);
    if (const std::set<pid_t> cycle = blocked.in_mutex_cycles(); !cycle.empty()) begin({}, *cycle.begin());
  }

  void begin(Failure failure, pid_t thread) {
    failure_ = std::move(failure);
    last_seen_.reset();
    try {
      if (log_full_) throw UserError("its log has outgrown the limit");
      for (const RecordedModule& module : writer_.manifest().modules) check_unchanged(module);
      failure_->process = std::make_unique<FrozenProcess>(process_, *session_);
      failure_->thread = failure_->process->recorded_thread(thread);
      failure_->writes = {session_->output[0].writes, session_->output[1].writes};
      const auto cut_for = [this](Closure closure, ThreadId unhurt_until) {
        return find_cut(failure_->process->log(), closure, session_->rollback.stack_cache_lock, unhurt_until);
      };
      const std::uint64_t committed =
          cut_for(Closure::loose, ThreadId::none).committed.at(number_of(failure_->thread));
      Streak& streak = streaks_[failure_->thread];
      if (std::exchange(streak.committed, committed) != committed) streak.failures = 0;
      if (streak.failures == most_attempts)
        throw UserError(fmt::format("it has failed in {} other orders of its threads too", most_attempts));
      session_->rollback.attempt = streak.failures++;
      // The cause is most likely recent. Only the later attempts go back as far as they can.
      const ThreadId unhurt_until =
          session_->rollback.attempt < most_attempts / 2 ? failure_->thread : ThreadId::none;
      for (const Closure closure : {Closure::loose, Closure::strict, Closure::by_time}) {
        Cut cut = cut_for(closure, unhurt_until);
        if (failure_->cuts.empty() || cut != failure_->cuts.back()) failure_->cuts.push_back(std::move(cut));
      }
      start_replay();
    } catch (const std::exception& error) {
      give_up(error.what());
    }
  }

  void start_replay() {
    const Cut& cut = failure_->cuts.front();
    RollbackPlan& plan = session_->rollback;
    plan.kept_events = session_.append(std::as_bytes(std::span(cut.kept)));
    plan.closed_on_exec = session_.append(std::as_bytes(std::span(failure_->process->closed_on_exec())));
    plan.failed_thread = failure_->thread;
    plan.lost_time = static_cast<std::int64_t>(
        static_cast<double>(cut.lost_cycles.at(number_of(failure_->thread))) * 1e9 /
        static_cast<double>(std::max<std::uint64_t>(writer_.manifest().cycles_per_second, 1)));
    session_->discard_output = true;
    session_->diverged_process = 0;
    session_->replay_progress = 0;
    set_writes({0, 0});
    ProcessSettings process;
    process.random_addresses = false;
    process.working_folder = failure_->process->working_folder();
    process.descriptors = failure_->process->descriptors();
    failure_->progressed = RollbackClock::now();
    failure_->successor = spawn(program_, process, signals_);
  }

  void set_writes(std::array<std::uint32_t, 2> writes) {
    for (const std::size_t stream : {0U, 1U}) {
      session_->output[stream].writes = writes[stream];
      session_->output[stream].lock = 0;
    }
  }

  void watch_replay() {
    if (failure_->ready) return;
    const RollbackClock::time_point now = RollbackClock::now();
    if (std::exchange(failure_->progress, session_->replay_progress) != session_->replay_progress)
      failure_->progressed = now;
    // The replay may have to compute for as long between two events as the program has run.
    const bool stalled = now - failure_->progressed >
                         2s + std::min<RollbackClock::duration>(2 * (failure_->progressed - started_), 60s);
    if (stalled || threads_of(failure_->successor).empty())
      try_next_cut("the replay of its log came to a stop");
  }

  void try_next_cut(const std::string& cause) {
    end_replay();
    failure_->cuts.pop_front();
    if (failure_->cuts.empty()) return give_up(cause);
    try {
      start_replay();
    } catch (const UserError& error) {
      give_up(error.what());
    }
  }

  // From here on there is no way back to the failed process.
  void take_over(const Question& question) {
    const FrozenProcess& failed = *failure_->process;
    try {
      const File events = open_file(writer_.events_path(), O_WRONLY);
      for (const Bytes dropped : dropped_bytes(failed.log(), failure_->cuts.front())) {
        lseek(events.get(), static_cast<off_t>(failed.offset_of(dropped)), SEEK_SET);
        write_all(events, std::string(dropped.size(), '\0'), writer_.events_path());
      }
    } catch (const UserError& error) {
      return give_up(error.what());
    }
    kill(process_, SIGKILL);
    failure_->process.reset();
    late_questions_.clear();
    for (kernel::FutexWord& answer : session_->answers) {
      if (&answer != &session_->answer_for(question.thread)) answer = 0;
    }
    failure_->ready = question;
  }

  void give_up(const std::string& cause) {
    end_replay();
    gave_up_ = true;
    if (failure_->process) set_writes(failure_->writes);
    say(fmt::format("cannot roll back the program's {}: {}", failure_->question ? "crash" : "deadlock",
                    cause));
    const Failure failure = *std::exchange(failure_, std::nullopt);
    if (failure.question) late_questions_.push_back(*failure.question);
    for (const Question& question : std::exchange(late_questions_, {})) session_->answer(question);
    settings_.on_failure({false, !failure.question, process_, failure.thread});
  }

  Program program_;
  SharedSession& session_;
  const RecordingWriter& writer_;
  const RollbackSettings& settings_;
  InheritedSignals signals_;
  pid_t process_ = 0;
  std::optional<Failure> failure_;
  std::vector<Question> late_questions_;
  std::map<ThreadId, Streak> streaks_;
  std::optional<BlockedThreads> last_seen_;
  RollbackClock::time_point started_ = RollbackClock::now();
  RollbackClock::time_point next_look_ = started_;
  bool log_full_ = false;
  bool gave_up_ = false;
};

std::string new_recording_folder() {
  std::error_code error;
  const std::filesystem::path parent = std::filesystem::temp_directory_path(error);
  if (error) throw UserError("rollback needs a folder for its log: " + error.message(), "set TMPDIR");
  return parent / fmt::format("retread-rollback-{:08x}", std::random_device()());
}

}  // namespace

RunResult launch_with_rollback(const Program& program, SharedSession& session, LaunchSettings launching,
                               const RollbackSettings& settings) {
  RecordingWriter writer(new_recording_folder(), describe_start(program, false, launching.process));
  session.set_events_path(writer.events_path());
  session->events_size_limit = settings.log_limit;
  session->rollback.armed = true;
  Supervision supervision(program, session, writer, settings);
  launching.on_message = [&, listener = launching.on_message](const Message& message) {
    if (!supervision.note(message)) return;
    writer.note(message);
    if (listener) listener(message);
  };
  launching.on_idle = [&, listener = launching.on_idle] {
    writer.save();
    supervision.look();
    if (listener) listener();
  };
  launching.successor = [&supervision] { return supervision.successor(); };

  RunResult result = launch(program, session, launching);

  supervision.end_replay();
  if (!supervision.gave_up()) return result;
  try {
    Ending ending = Ending::from_wait_status(result.wait_status);
    ending.duration = result.duration;
    ending.recording_stopped = session->recording_stopped;
    writer.finish(ending, result.outlived ? std::nullopt : std::optional(session->processes_numbered.load()));
    say("its recording is in " + writer.folder());
  } catch (const UserError& error) {
    warn_once(error.what());
  }
  return result;
}

}  // namespace retread
