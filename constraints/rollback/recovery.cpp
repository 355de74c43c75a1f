#include "constraints/rollback/recovery.h"

#include <fcntl.h>
#include <fmt/core.h>

#include "common/user_error.h"
#include "constraints/rollback/shared_writes.h"
#include "supervisor/launch/signal_relay.h"

namespace retread {

using namespace std::chrono_literals;

Recovery::Recovery(CheckpointStore& store, CheckpointKeeper& keeper, FrozenProcess& frozen, Request request)
    : store_(store), keeper_(keeper), frozen_(frozen), request_(std::move(request)) {
  // For a short and dense log one thread at a time is fastest, but only a free replay knows who is in a
  // guard.
  if (store_.session->guards.size == 0) std::ranges::rotate(policies_, policies_.begin() + 1);
  try {
    choose();
  } catch (const TooLate& late) {
    throw UserError(late.reason);
  }
  transplant_.emplace(rehearsal_->id(), rehearsal_->session(), frozen_);
}

void Recovery::choose() {
  for (const Checkpoint& checkpoint : request_.checkpoints) {
    checkpoint_ = &checkpoint;
    try {
      if (try_cuts() || try_races()) return;
    } catch (const UserError& error) {
      problem_ = error.what();
    }
  }
  throw UserError(problem_);
}

void Recovery::check_time() {
  const Clock::time_point now = Clock::now();
  if (!told_to_end_ && (has_been_told_to_end() || frozen_.is_told_to_end())) told_to_end_ = now;
  // A rollback that is nearly done lets the program end in good order.
  if (told_to_end_ && now - *told_to_end_ > 1s) throw TooLate{"it has been told to end"};
  if (now - request_.began > request_.limit) {
    throw TooLate{fmt::format("no replay has reached a cut within {:g} s",
                              std::chrono::duration<double>(request_.limit).count())};
  }
}

bool Recovery::try_cuts() {
  const std::span<const Chunk> log = frozen_.log_since(checkpoint_->position.offset);
  std::optional<std::vector<KeptEvents>> tried;
  for (const Closure closure : {Closure::loose, Closure::strict, Closure::by_time}) {
    // With no failure to avoid, the cut that is likeliest to replay is the best.
    if (request_.cut.failed_thread == ThreadId::none && closure != Closure::by_time) continue;
    cut_ = find_cut(log, closure, request_.cut);
    if (std::exchange(tried, cut_.kept) == cut_.kept) continue;
    const double lost = static_cast<double>(cut_.lost_cycles) * 1e9 /
                        std::max(static_cast<double>(request_.cycles_per_second), 1.0);
    request_.plan.lost_time =
        static_cast<std::int64_t>(std::min(lost, static_cast<double>(request_.most_lost.count())));
    for (const SegmentPolicy policy : std::vector(policies_)) {
      if (std::ranges::count(policies_, policy) != 0 && try_schedule({policy, false, {}})) return true;
    }
  }
  return false;
}

// Dense probes find the races. The process cannot go on under those, so only whole segments are moved.
bool Recovery::try_races() {
  if (policies_.size() == 1 || cut_.kept.size() < 2) return false;
  const auto run = [this](const Schedule& schedule, std::optional<std::uint64_t> find_races_from) {
    const auto splits = [](const Placement& placement) { return placement.from.step != 0; };
    if (schedule.counts_steps || std::ranges::any_of(schedule.placements, splits))
      return Trial{.stalled = true, .divergence = {}, .races = {}};
    return rehearse(cut_, schedule, find_races_from);
  };
  const Clock::time_point deadline = Clock::now() + (request_.began + request_.limit - Clock::now()) * 2 / 3;
  const SearchResult found = search_races(run, [deadline] { return Clock::now() > deadline; });
  return found.schedule && try_schedule(*found.schedule);
}

bool Recovery::try_schedule(const Schedule& schedule) {
  const Trial trial = rehearse(cut_, schedule);
  // A replay that runs one thread at a time never ends if one spins without an event.
  if (trial.stalled && schedule.policy != SegmentPolicy::free) policies_ = {SegmentPolicy::free};
  if (trial.succeeded) find_writes_to_undo(schedule);
  return trial.succeeded;
}

Trial Recovery::rehearse(const Cut& cut, const Schedule& schedule,
                         std::optional<std::uint64_t> find_races_from) {
  check_time();
  rehearsal_.reset();
  rehearsal_ = std::make_unique<Rehearsal>(
      store_, keeper_, Rehearsal::Script{*checkpoint_, cut, schedule, request_.plan, find_races_from},
      [this] { check_time(); });
  // The replay may have to compute for as long between two events as the program has run.
  const Clock::duration patience = find_races_from ? request_.limit
                                   : schedule.policy == SegmentPolicy::free
                                       ? 2s + 2 * (store_.run_time() - checkpoint_->time)
                                       : 1s;
  Trial trial = rehearsal_->await(patience);
  if (!trial.succeeded) problem_ = trial.divergence;
  return trial;
}

void Recovery::find_writes_to_undo(const Schedule& schedule) {
  const SharedBytes now = shared_bytes_of(frozen_.id(), frozen_.shared_memory());
  const SharedBytes at_cut = shared_bytes_of(rehearsal_->id(), frozen_.shared_memory());
  if (now == at_cut) return;
  std::unique_ptr<Rehearsal> kept = std::move(rehearsal_);
  const Cut whole = find_cut(frozen_.log_since(checkpoint_->position.offset), Closure::whole, request_.cut);
  for (const SegmentPolicy policy : {schedule.policy, SegmentPolicy::late, SegmentPolicy::early}) {
    if (!rehearse(whole, {policy, false, schedule.placements}).succeeded) continue;
    undone_ = writes_to_undo(at_cut, shared_bytes_of(rehearsal_->id(), frozen_.shared_memory()), now);
    rehearsal_ = std::move(kept);
    return;
  }
  throw UserError("no replay shows what it has last written to shared memory");
}

void Recovery::commit() {
  RecorderPart& log = recorder_part(*store_.session);
  try {
    const File events = open_file(log.events_path.data(), O_WRONLY);
    for (const Bytes dropped : dropped_bytes(frozen_.log_since(checkpoint_->position.offset), cut_)) {
      lseek(events.get(), static_cast<off_t>(frozen_.offset_of(dropped)), SEEK_SET);
      write_all(events, std::string(dropped.size(), '\0'), log.events_path.data());
    }
  } catch (const UserError&) {
    // The log may be in pieces.
    log.recording_stopped = true;
    throw;
  }
  transplant_->perform();
  const ProcessMemory memory(frozen_.id());
  for (const auto& [address, bytes] : undone_) memory.write(address, bytes);
  log.output[store_.session->one_output_stream ? 0 : 1].writes -= cut_.dropped_writes;
  for (OutputStream& stream : log.output) {
    if (frozen_.threads().contains(static_cast<pid_t>(stream.lock & ~OutputStream::has_waiters)))
      stream.lock = 0;
  }
}

}  // namespace retread
