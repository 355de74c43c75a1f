#include "constraints/rollback/patient.h"

#include <fmt/core.h>
#include <poll.h>

#include <random>
#include <ranges>

#include "common/messages.h"
#include "common/user_error.h"
#include "recorder/recorded_run.h"
#include "runtime/signals/actions.h"
#include "runtime/syscalls/table.h"
#include "supervisor/launch/process_tree.h"

namespace retread {
namespace {

using namespace std::chrono_literals;

// A recovery replays the work since a checkpoint, so a busy process takes one after this much,
constexpr std::chrono::nanoseconds work_between_checkpoints = 300ms;
// or after so many times the length of the pause for the last one, if that is more.
constexpr int work_for_a_pause = 100;

bool is_fatal(RollbackCause cause) {
  return cause == RollbackCause::crash || cause == RollbackCause::deadlock;
}

std::string new_folder(std::string_view kind) {
  std::error_code error;
  const std::filesystem::path parent = std::filesystem::temp_directory_path(error);
  if (error) throw UserError("rollback needs a folder for its log: " + error.message(), "set TMPDIR");
  return std::filesystem::absolute(parent) / fmt::format("retread-{}-{:08x}", kind, std::random_device()());
}

// The runtime catches those of a crash, and libc two of its own.
bool handles_signals(pid_t process) {
  SignalMask caught = std::strtoull(status_field(process, "SigCgt").c_str(), nullptr, 16);
  caught &= asynchronous_signals & ~mask_of(SIGABRT) & ~mask_of(__SIGRTMIN) & ~mask_of(__SIGRTMIN + 1);
  return caught != 0;
}

}  // namespace

Ward::Ward(const Program& program, SharedSession& session, RollbackSettings its_settings)
    : settings(std::move(its_settings)),
      writer(new_folder("rollback"), describe_start(program, false, {})),
      store(session, settings.criu, writer.folder()) {
  store_path(recorder_part(*session).events_path, writer.events_path());
  recorder_part(*session).events_size_limit = settings.log_limit;
  session->succession.armed = true;
  store.on_outcome = settings.on_checkpoint;
}

Patient::Patient(Ward& ward, Berth& berth)
    : ward_(ward),
      berth_(berth),
      id_(berth.process),
      // In a namespace of its own, a process has an id that means another one here.
      handle_(descends_from_retread(id_) ? static_cast<int>(syscall(SYS_pidfd_open, id_, 0)) : -1),
      keeper_(std::make_unique<CheckpointKeeper>(ward.store, berth)) {
  asked_.paused = berth.paused;
  asked_.log_size = recorder_part(*ward.store.session).events_file_size;
}

Patient::~Patient() {
  keeper_.reset();
  // The first berth says which process is the first.
  if (has_ended() && &berth_ != ward_.store.berths.data()) {
    berth_.bound_by = berth_.wanted = 0;
    berth_.threads_differ = berth_.shares_memory = berth_.awaits_guard = false;
    berth_.refusal = Berth::Refusal::none;
    berth_.process = 0;
  } else if (has_ended()) {
    berth_.process = -1;
  }
}

bool Patient::has_ended() const {
  pollfd end{handle_.get(), POLLIN, 0};
  return !handle_.is_open() || poll(&end, 1, 0) == 1;
}

std::string Patient::obstacle() const {
  if (ward_.settings.time_limit == 0s) return "rollback is off";
  if (recorder_part(*ward_.store.session).recording_stopped) return std::string(log_is_full);
  if (const long call = berth_.bound_by; call != 0) {
    return call - 1 == SYS_exit
               ? "its main thread has ended"
               : fmt::format("it has called {}, which rules a rollback out", find_syscall(call - 1)->name);
  }
  return keeper_->all().empty() ? keeper_->last_problem() : "";
}

std::chrono::nanoseconds Patient::processor_time() const {
  clockid_t clock = 0;
  return std::chrono::nanoseconds(clock_getcpuclockid(id_, &clock) == 0 ? kernel::now(clock) : 0);
}

void Patient::look() {
  keeper_->look();
  thin_checkpoints();
  if (has_given_up_ || berth_.bound_by != 0 || recorder_part(*ward_.store.session).recording_stopped) return;
  pace_checkpoints();
  if (Clock::now() < next_look_ || keeper_->all().empty()) return;
  next_look_ = Clock::now() + 250ms;
  look_for_deadlock();
}

void Patient::pace_checkpoints() {
  if (keeper_->awaits_snapshot()) return;
  const Mark now{Clock::now(), processor_time(), berth_.paused,
                 recorder_part(*ward_.store.session).events_file_size};
  const std::chrono::nanoseconds pause(now.paused - asked_.paused);
  // One slow pause, as on a busy host, must not put the next checkpoint far off.
  const std::chrono::nanoseconds last_pause = std::min(pause, earlier_pause_);
  const bool is_busy = now.processor_time - asked_.processor_time >=
                       std::max(work_between_checkpoints, work_for_a_pause * last_pause);
  // What others write to its memory is in no log, so a replay has to begin with a recent copy of that.
  const bool is_stale =
      berth_.shares_memory &&
      now.time - asked_.time >= std::max(work_between_checkpoints, work_for_a_pause * last_pause);
  const bool lacks_one =
      keeper_->all().empty() && now.time - asked_.time >= (keeper_->last_problem().empty() ? 100ms : 10s);
  const bool stores =
      now.time - asked_to_store_ >= ward_.settings.checkpoint_interval && !keeper_->is_storing();
  if (!is_busy && !is_stale && !lacks_one && !stores &&
      now.log_size - asked_.log_size < ward_.settings.log_limit / 8)
    return;
  asked_ = now;
  earlier_pause_ = pause;
  if (stores) asked_to_store_ = now.time;
  keeper_->request(stores);
}

// The last two are kept, since the cause of a failure may lie just before the newer, and so are the last two
// on the disk. The first one stays for as long as the log is whole: it holds next to nothing.
void Patient::thin_checkpoints() {
  keeper_->remove_if([this](const Checkpoint& one) { return one.position.process != berth_.number; });
  std::set<std::uint64_t> spare;
  for (std::size_t later = 0, stored = 0; const Checkpoint& one : std::views::reverse(keeper_->all())) {
    const bool is_recent = later++ < 2;
    const bool is_last_stored = one.is_stored() && stored++ < 2;
    const bool is_start = one.is_first && ward_.log_start == 0;
    if (!is_recent && !is_last_stored && !is_start && !keeper_->is_being_stored(one))
      spare.insert(one.number);
  }
  keeper_->remove_if([&spare](const Checkpoint& one) { return spare.contains(one.number); });
}

void Patient::look_for_deadlock() {
  const BlockedThreads now(id_);
  BlockedThreads blocked = now;
  const std::optional<BlockedThreads> earlier = std::exchange(last_seen_, now);
  if (!earlier) return;
  blocked.keep_unchanged_since(*earlier);
  const std::set<pid_t> cycle = blocked.in_mutex_cycles();
  // As after a lost wake-up. Only a signal handler or another process could end such a wait.
  const bool is_stuck = blocked.all() && descendants_of(id_).empty() && !handles_signals(id_) &&
                        writable_shared_memory_of(id_).empty();
  if (!cycle.empty() || is_stuck)
    recover({RollbackCause::deadlock}, cycle.empty() ? threads_of(id_).back() : *cycle.begin());
}

void Patient::consider(const Question& question) {
  Session& session = *ward_.store.session;
  // Another thread had asked too, and has been rolled back with the rest.
  if (question.rollbacks != berth_.rollbacks) {
    session.answer_for(question.thread) = 0;
    return;
  }
  keeper_->look();
  thin_checkpoints();
  Failure failure{
      question.topic == Question::Topic::failing ? RollbackCause::crash : RollbackCause::violation, question};
  if (failure.cause == RollbackCause::violation)
    failure.limit = ward_.budget.allowance(Clock::now(), question.is_presumed);
  // A helper without threads that has only just begun is none of rollback's business.
  const bool is_covered = !keeper_->all().empty() || !obstacle().empty();
  if (has_given_up_ || !is_covered || failure.limit == 0s || !recover(failure, question.thread).empty())
    return session.answer(question);
  session.answer_for(question.thread) = 0;
}

// Numbers the attempt, and puts the checkpoint first that suits it.
Recovery::Request Patient::plan(const Failure& failure, FrozenProcess& frozen, ThreadId thread,
                                Clock::time_point began) {
  Recovery::Request request{.checkpoints = {keeper_->all().rbegin(), keeper_->all().rend()},
                            .cut = {.stack_cache_lock = berth_.stack_cache_lock,
                                    .failed_thread = thread,
                                    .keeps_exits = berth_.threads_differ},
                            .plan = {.events_descriptor = frozen.events_descriptor(),
                                     .failed_thread = thread,
                                     .too_early = failure.question && failure.question->too_early,
                                     .attempt = 0,
                                     .lost_time = 0},
                            .most_lost = streaks_for(failure.cause).most_lost(thread),
                            .cycles_per_second = ward_.writer.manifest().cycles_per_second,
                            .began = began,
                            .limit = std::min<Clock::duration>(failure.limit, ward_.settings.time_limit)};
  for (const Mapping& shared : frozen.shared_memory())
    request.cut.shared_memory.emplace_back(shared.begin, shared.end);
  if (failure.cause == RollbackCause::request) return request;
  std::vector<Checkpoint>& checkpoints = request.checkpoints;
  std::uint64_t last_effect = 0;
  std::size_t looked_at = 0;
  for (; looked_at < std::min<std::size_t>(checkpoints.size(), 2) && last_effect == 0; ++looked_at)
    last_effect = last_effect_in(
        chunks_of(frozen.log_since(checkpoints[looked_at].position.offset), frozen.number(), thread));
  const auto attempt = streaks_for(failure.cause)
                           .next_attempt(thread, last_effect, began,
                                         is_fatal(failure.cause) && ward_.settings.expects_guard());
  if (!attempt)
    throw UserError(
        fmt::format("it has failed in {} other orders of its threads too", Streaks::most_attempts));
  request.plan.attempt = *attempt;
  request.cut.cause_is_recent = *attempt < Streaks::most_attempts / 2;
  // What a thread says just before it calls `abort` would keep the cause from being rolled back. Before any
  // other crash it may be an ordinary line, which is not to be printed twice without need.
  if (failure.cause == RollbackCause::crash && (!failure.question->is_fault || *attempt != 0))
    request.cut.last_words_from = failure.question->time - request.cycles_per_second / 50;
  // The cause is most likely recent. Only the later attempts go further back.
  if ((looked_at != 1 || !request.cut.cause_is_recent) && checkpoints.size() > 1)
    std::swap(checkpoints[0], checkpoints[1]);
  return request;
}

std::unique_ptr<Excerpt> Patient::begin_excerpt(const std::string& folder, const Failure& failure,
                                                ThreadId thread, bool is_brief) const {
  const std::deque<Checkpoint>& all = keeper_->all();
  std::optional<Checkpoint> start;
  if (ward_.store.criu && !all.empty()) {
    const bool newest_is_too_new = all.size() > 1 && ward_.store.run_time() - all.back().time < 100ms;
    start = !is_brief ? all.front() : newest_is_too_new ? all[all.size() - 2] : all.back();
    // A recording of the whole run replays anywhere.
    if (ward_.log_start == 0 && ward_.process_count == 1 && (!is_brief || start->is_first)) start.reset();
  }
  try {
    if (!start && ward_.log_start != 0) throw UserError("it has no checkpoint");
    if (recorder_part(*ward_.store.session).recording_stopped) throw UserError(std::string(log_is_full));
    return std::make_unique<Excerpt>(ward_.store, ward_.writer.manifest(), folder, start,
                                     Excerpt::Failure{berth_.number, thread, failure.question});
  } catch (const UserError& error) {
    say(fmt::format("cannot keep a recording of the failure: {}", error.what()));
    return nullptr;
  }
}

std::string Patient::finish(std::unique_ptr<Excerpt> excerpt) const {
  try {
    if (excerpt) excerpt->finish(*keeper_);
    return excerpt ? excerpt->folder() : "";
  } catch (const UserError& error) {
    say(fmt::format("cannot keep a recording of the failure: {}", error.what()));
    return {};
  }
}

std::string Patient::recover(const Failure& failure, pid_t thread) {
  const Clock::time_point began = Clock::now();
  RollbackOutcome outcome{failure.cause, {}, id_, ThreadId::none, {}, {}};
  const std::string wanted_folder = is_fatal(failure.cause) ? ward_.settings.folder_for_recording() : "";
  std::unique_ptr<Excerpt> excerpt;
  std::optional<FrozenProcess> frozen;
  std::optional<Recovery> recovery;
  last_seen_.reset();
  try {
    keeper_->look();
    if (berth_.bound_by != SYS_exit + 1) frozen.emplace(id_, berth_, *ward_.store.session);
    if (frozen && frozen->threads().contains(thread)) outcome.thread = frozen->threads().at(thread).id;
    if (!wanted_folder.empty()) excerpt = begin_excerpt(wanted_folder, failure, outcome.thread, true);
    if (const std::string known = obstacle(); !known.empty()) throw UserError(known);
    recovery.emplace(ward_.store, *keeper_, frozen.value(), plan(failure, *frozen, outcome.thread, began));
    berth_.awaits_guard = is_fatal(failure.cause) && (excerpt || ward_.settings.expects_guard());
    recovery->commit();
    ++berth_.rollbacks;
    keeper_->note_rollback();
  } catch (const std::exception& error) {
    outcome.problem = error.what();
    recovery.reset();
    has_given_up_ = is_fatal(failure.cause) && !has_ended();
    if (has_given_up_ && wanted_folder.empty() && frozen)
      excerpt = begin_excerpt(new_folder("failure"), failure, outcome.thread, false);
  }
  frozen.reset();
  outcome.duration = Clock::now() - began;
  // The pause for a checkpoint that was under way has lasted as long.
  earlier_pause_ = {};
  if (recovery) streaks_for(failure.cause).note_lost(outcome.thread, recovery->lost_time());
  const std::uint64_t used = recovery ? recovery->checkpoint().number : UINT64_MAX;
  // The threads also do again what is lost, one at a time.
  if (failure.cause == RollbackCause::violation)
    ward_.budget.spend(outcome.duration + (recovery ? recovery->lost_time() : 0s), Clock::now());
  recovery.reset();
  if (has_given_up_ && is_fatal(failure.cause))
    say(fmt::format("cannot roll back the program's {}: {}", failure.question ? "crash" : "deadlock",
                    outcome.problem));
  outcome.recording = finish(std::move(excerpt));
  // The newer ones belong to the run that is dropped.
  keeper_->remove_if([used](const Checkpoint& one) { return one.number > used; });
  if (!outcome.problem.empty() && !outcome.recording.empty()) say("its recording is in " + outcome.recording);
  ward_.settings.on_failure(outcome);
  return outcome.problem;
}

}  // namespace retread
