#include "constraints/rollback/rollback.h"

#include <fmt/core.h>

#include <filesystem>
#include <random>

#include "common/messages.h"
#include "common/proc_files.h"
#include "common/user_error.h"
#include "constraints/rollback/attempts.h"
#include "constraints/rollback/in_process/rollback_part.h"
#include "constraints/rollback/replacement.h"
#include "recorder/recorded_run.h"
#include "recorder/recording/module_identity.h"
#include "runtime/signals/actions.h"
#include "runtime/syscalls/table.h"
#include "supervisor/inspect/blocked_threads.h"

namespace retread {
namespace {

using namespace std::chrono_literals;
using RollbackClock = std::chrono::steady_clock;

bool is_fatal(RollbackCause cause) {
  return cause == RollbackCause::crash || cause == RollbackCause::deadlock;
}

class Supervision {
 public:
  Supervision(const Program& program, SharedSession& session, RecordingWriter& writer, const Janitor& janitor,
              const RollbackSettings& settings)
      : start_(std::make_shared<RestartCheckpoint>(program, session)),
        session_(session),
        writer_(writer),
        janitor_(janitor),
        settings_(settings) {
    recorder_part(*session).events_size_limit = settings.log_limit;
    session->succession.armed = true;
    FrozenProcess::prepare();
    if (!settings.criu) return;
    rollback_part(*session).checkpointing.at_start = true;
    keeper_ = std::make_unique<CheckpointKeeper>(
        *settings.criu, *session, writer, janitor,
        CheckpointKeeper::Settings{settings.checkpoint_interval, settings.log_limit / 4,
                                   settings.on_checkpoint});
  }

  // Returns whether the message is about the live program, and not one that a replay has brought up again.
  bool note(const Message& message) {
    const bool from_replay = failure_ && message.process == failure_->replacement->successor();
    if (from_replay && (message.kind == MessageKind::divergence || message.kind == MessageKind::failure)) {
      try_next(std::string(message.text()));
    } else if (message.kind == MessageKind::divergence && message.process == process()) {
      say(fmt::format("the program has not survived a rollback: {}", message.text()));
    } else if (const auto question = carried_by<Question>(message, MessageKind::question)) {
      from_replay ? take_over(*question) : consider(message.process, *question);
    }
    if (from_replay) last_replay_ = message.process;
    return message.process != last_replay_;
  }

  void note_end(pid_t child, int wait_status) {
    if (keeper_) keeper_->note_end(child, wait_status);
    if (failure_ && child == process()) {
      failure_.reset();
    } else if (failure_ && child == failure_->replacement->successor()) {
      // Its last words say more.
      failure_->replay_ended = true;
    }
  }

  void look(RollbackRequests& requests) {
    if (recorder_part(*session_).recording_stopped && !std::exchange(log_full_, true))
      settings_.on_log_full();
    if (failure_) return watch_replay();
    if (process() == 0) return;
    budget_.note_log_size(recorder_part(*session_).events_file_size, RollbackClock::now());
    if (std::exchange(requests.rollback, false)) return begin({RollbackCause::request}, 0);
    if (keeper_ && !keeper_->has_snapshot() && std::exchange(requests.checkpoint, false)) keeper_->request();
    if (keeper_) keep_checkpoints();
    if (RollbackClock::now() < next_look_) return;
    next_look_ = RollbackClock::now() + 250ms;
    look_for_deadlock();
  }

  [[nodiscard]] std::optional<pid_t> successor() const {
    return failure_ && failure_->ready ? std::optional(failure_->replacement->successor()) : std::nullopt;
  }

  void hand_over() {
    const Failure failure = std::exchange(failure_, std::nullopt).value();
    // The newer ones belong to the run that is dropped.
    const std::uint64_t used = failure.replacement->checkpoint().number;
    late_questions_.clear();
    last_replay_ = 0;
    if (keeper_) keeper_->abandon();
    failure.replacement->hand_over(failure.ready.value());
    conclude(failure, {});
    failure.replacement->finish();
    if (!keeper_) return;
    while (!keeper_->all().empty() && keeper_->all().back().number > used)
      keeper_->remove(keeper_->all().back().number);
  }

  [[nodiscard]] bool gave_up() const { return gave_up_; }

 private:
  struct Failure {
    RollbackCause cause;
    std::optional<Question> question = std::nullopt;
    ThreadId thread = ThreadId::none;
    RollbackClock::time_point began = RollbackClock::now();
    std::unique_ptr<Replacement> replacement = nullptr;
    bool replay_ended = false;
    std::optional<Question> ready = std::nullopt;
  };

  [[nodiscard]] pid_t process() const { return rollback_part(*session_).plan.process_id; }
  Streaks& streaks_for(RollbackCause cause) { return is_fatal(cause) ? failures_ : violations_; }

  // Two are kept, since the cause of a failure may lie just before the newer. The start of the run stays as
  // long as there is room, because only a whole recording can be analysed.
  void keep_checkpoints() {
    keeper_->look();
    const std::deque<RecordedCheckpoint>& all = keeper_->all();
    if (all.size() < 2) return;
    const RecordedCheckpoint older = all[all.size() - 2];
    const std::optional<RecordedCheckpoint>& base = writer_.manifest().checkpoint;
    if (!base && recorder_part(*session_).events_file_size < settings_.log_limit / 2) {
      while (all.size() > 2) keeper_->remove(all.front().number);
    } else if (!base || base->number < older.number) {
      keeper_->begin_recording_at(older);
      recorder_part(*session_).events_size_limit = older.position.offset + settings_.log_limit;
    }
  }

  void consider(pid_t asker, const Question& question) {
    // Another thread of the frozen process has asked too.
    if (failure_ && asker == process()) return late_questions_.push_back(question);
    const bool crashes = question.topic == Question::Topic::failing;
    budget_.note_log_size(recorder_part(*session_).events_file_size, RollbackClock::now());
    allowance_ = budget_.allowance(RollbackClock::now());
    const bool may_try =
        crashes || (question.topic == Question::Topic::violating && !log_full_ && allowance_ != 0s);
    if (asker != process() || gave_up_ || !may_try) return session_->answer(question);
    begin({crashes ? RollbackCause::crash : RollbackCause::violation, question}, question.thread);
  }

  void look_for_deadlock() {
    if (gave_up_) return;
    const BlockedThreads now(process());
    BlockedThreads blocked = now;
    const std::optional<BlockedThreads> earlier = std::exchange(last_seen_, now);
    if (!earlier) return;
    blocked.keep_unchanged_since(*earlier);
    if (const std::set<pid_t> cycle = blocked.in_mutex_cycles(); !cycle.empty())
      return begin({RollbackCause::deadlock}, *cycle.begin());
    // As after a lost wake-up. Only a signal handler or another process could end such a wait.
    const bool is_alone = rollback_part(*session_).plan.bound_by == 0 && descendants_of(process()).empty();
    if (blocked.all() && is_alone && !handles_signals())
      begin({RollbackCause::deadlock}, threads_of(process()).back());
  }

  // The runtime catches those of a crash, and libc two of its own.
  [[nodiscard]] bool handles_signals() const {
    SignalMask caught = std::strtoull(status_field(process(), "SigCgt").c_str(), nullptr, 16);
    caught &= asynchronous_signals & ~mask_of(SIGABRT) & ~mask_of(__SIGRTMIN) & ~mask_of(__SIGRTMIN + 1);
    return caught != 0;
  }

  void check_replaceable() const {
    if (log_full_) throw UserError("its log has outgrown the limit, or the disk");
    if (const long call = rollback_part(*session_).plan.bound_by; call != 0) {
      throw UserError(fmt::format("it has called {}, whose effect a new process cannot take over",
                                  find_syscall(call - 1)->name));
    }
    for (const RecordedModule& module : writer_.manifest().modules) check_unchanged(module);
  }

  // Newest first.
  Replacement::Checkpoints all_checkpoints() {
    Replacement::Checkpoints checkpoints;
    if (!writer_.manifest().checkpoint) checkpoints.push_front(start_);
    if (!keeper_) return checkpoints;
    keeper_->settle();
    for (const RecordedCheckpoint& checkpoint : keeper_->all())
      checkpoints.push_front(std::make_shared<CriuCheckpoint>(*keeper_, checkpoint, session_));
    return checkpoints;
  }

  // Numbers the attempt, and puts the checkpoint first that suits it.
  void plan_attempt(const Failure& failure, FrozenProcess& frozen, Replacement::Checkpoints& checkpoints) {
    RollbackPlan& plan = rollback_part(*session_).plan;
    plan.failed_thread = failure.thread;
    plan.too_early = failure.question && failure.question->too_early;
    plan.attempt = 0;
    if (failure.cause == RollbackCause::request) return;
    std::uint64_t last_effect = 0;
    std::size_t looked_at = 0;
    for (; looked_at < std::min<std::size_t>(checkpoints.size(), 2) && last_effect == 0; ++looked_at) {
      const LogPosition position = checkpoints[looked_at]->description().position;
      last_effect =
          last_effect_in(chunks_of(frozen.log_since(position.offset), position.process, failure.thread));
    }
    const auto attempt = streaks_for(failure.cause).next_attempt(failure.thread, last_effect, failure.began);
    if (!attempt)
      throw UserError(
          fmt::format("it has failed in {} other orders of its threads too", Streaks::most_attempts));
    plan.attempt = *attempt;
    // The cause is most likely recent. Only the later attempts go back as far as they can.
    const bool newest_will_do = looked_at == 1 && *attempt < Streaks::most_attempts / 2;
    if (!newest_will_do && checkpoints.size() > 1 && checkpoints[1] != start_)
      std::swap(checkpoints[0], checkpoints[1]);
  }

  void begin(Failure failure, pid_t thread) {
    last_seen_.reset();
    try {
      check_replaceable();
      auto frozen = std::make_unique<FrozenProcess>(process(), *session_);
      failure.thread = frozen->recorded_thread(thread);
      Replacement::Checkpoints checkpoints = all_checkpoints();
      plan_attempt(failure, *frozen, checkpoints);
      const CutRequest request{
          .stack_cache_lock = rollback_part(*session_).plan.stack_cache_lock,
          .failed_thread = failure.thread,
          .cause_is_recent = rollback_part(*session_).plan.attempt < Streaks::most_attempts / 2};
      const Replacement::Hints hints{settings_.suspend_stalls,
                                     failure.cause == RollbackCause::violation || settings_.has_stalled(),
                                     streaks_for(failure.cause).most_lost(failure.thread)};
      failure.replacement = std::make_unique<Replacement>(
          session_, writer_.manifest(), janitor_, std::move(frozen), std::move(checkpoints), request, hints);
    } catch (const std::exception& error) {
      return give_up(std::move(failure), error.what());
    }
    failure_ = std::move(failure);
    try_next({});
  }

  void try_next(const std::string& cause) {
    Failure& failure = failure_.value();
    failure.replay_ended = false;
    last_replay_ = failure.replacement->successor();
    try {
      failure.replacement->try_next(cause);
    } catch (const std::exception& error) {
      give_up(std::exchange(failure_, std::nullopt).value(), error.what());
    }
  }

  void watch_replay() {
    const Failure& failure = failure_.value();
    if (failure.ready) return;
    const RollbackClock::time_point now = RollbackClock::now();
    if (failure.cause == RollbackCause::violation && now - failure.began > allowance_)
      return give_up(std::exchange(failure_, std::nullopt).value(), "it takes too long");
    // The replay may have to compute for as long between two events as the program has run.
    const auto replayed_time = failure.began - started_ - failure.replacement->checkpoint().time;
    const bool is_serial = failure.replacement->is_serial();
    const auto patience = is_serial ? RollbackClock::duration(1s)
                                    : 2s + std::min<RollbackClock::duration>(2 * replayed_time, 60s);
    if (!failure.replay_ended && failure.replacement->standstill() <= patience) return;
    if (is_serial && !failure.replay_ended) failure.replacement->avoid_serial_replays();
    try_next("the replay of its log came to a stop");
  }

  void take_over(const Question& question) {
    Failure& failure = failure_.value();
    try {
      failure.replacement->commit();
      failure.ready = question;
    } catch (const UserError& error) {
      // The log may be in pieces.
      recorder_part(*session_).recording_stopped = true;
      give_up(std::exchange(failure_, std::nullopt).value(), error.what());
    }
  }

  void give_up(Failure failure, const std::string& problem) {
    if (failure.replacement) last_replay_ = failure.replacement->successor();
    failure.replacement.reset();
    if (is_fatal(failure.cause)) {
      janitor_->keeps_recording = gave_up_ = true;
      say(fmt::format("cannot roll back the program's {}: {}", failure.question ? "crash" : "deadlock",
                      problem));
      say("its recording is in " + writer_.folder());
    }
    if (failure.question) session_->answer(*failure.question);
    conclude(failure, problem);
    for (const Question& question : std::exchange(late_questions_, {})) consider(process(), question);
  }

  void conclude(const Failure& failure, const std::string& problem) {
    const RollbackClock::time_point now = RollbackClock::now();
    const std::chrono::nanoseconds lost(rollback_part(*session_).plan.lost_time);
    // The threads also do again what is lost, one at a time.
    if (failure.cause == RollbackCause::violation)
      budget_.spend(now - failure.began + (problem.empty() ? lost : 0s), now);
    streaks_for(failure.cause).note_lost(failure.thread, lost);
    settings_.on_failure({failure.cause, problem, process(), failure.thread, now - failure.began});
  }

  std::shared_ptr<const Checkpoint> start_;
  SharedSession& session_;
  RecordingWriter& writer_;
  const Janitor& janitor_;
  const RollbackSettings& settings_;
  std::unique_ptr<CheckpointKeeper> keeper_;
  std::optional<Failure> failure_;
  pid_t last_replay_ = 0;  // its messages may come after its end
  std::vector<Question> late_questions_;
  Streaks failures_;
  Streaks violations_;
  std::optional<BlockedThreads> last_seen_;
  RollbackClock::time_point started_ = RollbackClock::now();
  RollbackClock::time_point next_look_ = started_;
  ViolationBudget budget_{started_};
  RollbackClock::duration allowance_{};  // for the violation that is being rolled back
  bool log_full_ = false;
  bool gave_up_ = false;
};

std::string new_recording_folder() {
  std::error_code error;
  const std::filesystem::path parent = std::filesystem::temp_directory_path(error);
  if (error) throw UserError("rollback needs a folder for its log: " + error.message(), "set TMPDIR");
  return std::filesystem::absolute(parent) / fmt::format("retread-rollback-{:08x}", std::random_device()());
}

}  // namespace

RunResult launch_with_rollback(const Program& program, SharedSession& session, LaunchSettings launching,
                               const RollbackSettings& settings, RollbackRequests& requests) {
  RecordingWriter writer(new_recording_folder(), describe_start(program, false, launching.process));
  store_path(recorder_part(*session).events_path, writer.events_path());
  const Janitor janitor(*session, writer.folder());
  Supervision supervision(program, session, writer, janitor, settings);
  launching.process.dies_with_retread = false;
  launching.on_message = [&, listener = launching.on_message](const Message& message) {
    if (!supervision.note(message)) return;
    writer.note(message);
    if (listener) listener(message);
  };
  launching.on_idle = [&, listener = launching.on_idle] {
    // Each must have its turn, whichever throws.
    const std::array<std::function<void()>, 3> steps{listener, [&] { writer.save(); },
                                                     [&] { supervision.look(requests); }};
    for (const std::function<void()>& step : steps) {
      try {
        if (step) step();
      } catch (const UserError& error) {
        warn_once(error.what());
      }
    }
  };
  launching.on_child_end = [&](pid_t child, int status) { supervision.note_end(child, status); };
  launching.successor = [&supervision] { return supervision.successor(); };
  launching.on_replaced = [&supervision] { supervision.hand_over(); };

  RunResult result = launch(program, session, launching);

  if (supervision.gave_up()) seal_recording(writer, result, *session);
  return result;
}

}  // namespace retread
