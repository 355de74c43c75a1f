#include "constraints/rollback/replacement.h"

#include <fcntl.h>

#include "common/user_error.h"
#include "constraints/rollback/in_process/rollback_part.h"

namespace retread {
namespace {

void set_output_order(Session& session, std::array<std::uint32_t, 2> writes,
                      std::array<std::uint32_t, 2> locks) {
  for (const std::size_t stream : {0U, 1U}) {
    recorder_part(session).output[stream].writes = writes[stream];
    recorder_part(session).output[stream].lock = locks[stream];
  }
}

}  // namespace

Replacement::Replacement(SharedSession& session, const Manifest& manifest, const Janitor& janitor,
                         std::unique_ptr<FrozenProcess> failed, Checkpoints checkpoints,
                         const CutRequest& request, Hints hints)
    : session_(session),
      manifest_(manifest),
      janitor_(janitor),
      failed_(std::move(failed)),
      checkpoints_(std::move(checkpoints)),
      request_(request),
      hints_(std::move(hints)),
      writes_{recorder_part(*session).output[0].writes, recorder_part(*session).output[1].writes},
      locks_{recorder_part(*session).output[0].lock, recorder_part(*session).output[1].lock} {
  rollback_part(*session).plan.taken_over = false;
  janitor->failed = failed_->id();
  using enum SegmentPolicy;
  order_ = hints_.has_stalled ? std::vector{free, early, late} : std::vector{early, free, late};
}

Replacement::~Replacement() {
  hints_.suspend_stalls(false);
  if (!rollback_part(*session_).plan.taken_over) {
    end_replay();
    set_output_order(*session_, writes_, locks_);
  }
  janitor_->failed = janitor_->successor = 0;
}

void Replacement::end_replay() {
  end_child(janitor_->successor);
  janitor_->successor = 0;
}

void Replacement::try_next(std::string cause) {
  // Whoever restarts a failed service is waiting too.
  constexpr std::chrono::minutes patience{2};
  for (; !checkpoints_.empty() && Clock::now() - began_ < patience;
       checkpoints_.pop_front(), closures_tried_ = 0, cut_.reset()) {
    end_replay();
    try {
      if (!policies_.empty() || find_next_cut()) return start_replay();
    } catch (const UserError& error) {
      cause = error.what();
      policies_.clear();
    }
  }
  throw UserError(cause.empty() ? "no checkpoint is left" : cause);
}

void Replacement::avoid_serial_replays() {
  order_ = {SegmentPolicy::free};
  std::erase_if(policies_, [](SegmentPolicy policy) { return policy != SegmentPolicy::free; });
}

bool Replacement::find_next_cut() {
  constexpr std::array closures{Closure::loose, Closure::strict, Closure::by_time};
  const LogPosition position = checkpoint().position;
  request_.process = position.process;
  // With no failure to avoid, the cut that is likeliest to replay is the best.
  if (request_.failed_thread == ThreadId::none)
    closures_tried_ = std::max(closures_tried_, closures.size() - 1);
  while (closures_tried_ < closures.size()) {
    Cut cut = find_cut(failed_->log_since(position.offset), closures[closures_tried_++], request_);
    if (cut_ && cut.kept == cut_->kept) continue;
    cut_ = std::move(cut);
    policies_.assign(order_.begin(), order_.end());
    return true;
  }
  return false;
}

void Replacement::start_replay() {
  const Cut& cut = cut_.value();
  const LogPosition position = checkpoint().position;
  RollbackPlan& plan = rollback_part(*session_).plan;
  session_->succession.replaces = true;
  replay_part(*session_).kept_events = session_.append(std::as_bytes(std::span(cut.kept)));
  plan.closed_on_exec = session_.append(std::as_bytes(std::span(failed_->inheritance().closed_on_exec)));
  const double cycles_per_second = std::max(static_cast<double>(manifest_.cycles_per_second), 1.0);
  plan.lost_time =
      static_cast<std::int64_t>(std::min(static_cast<double>(cut.lost_cycles) * 1e9 / cycles_per_second,
                                         static_cast<double>(hints_.most_lost.count())));
  replay_part(*session_).segment_policy = policies_.front();
  policies_.pop_front();
  hints_.suspend_stalls(is_serial());
  replay_part(*session_).events_start = position.offset;
  replay_part(*session_).discard_output = true;
  replay_part(*session_).diverged_process = 0;
  replay_part(*session_).replay_progress = progress_ = 0;
  set_output_order(*session_, position.writes, {});
  checkpoints_.front()->revive(*failed_, janitor_->successor);
  progressed_ = Clock::now();
}

Replacement::Clock::duration Replacement::standstill() {
  const std::uint64_t progress = replay_part(*session_).replay_progress;
  if (std::exchange(progress_, progress) != progress) progressed_ = Clock::now();
  return Clock::now() - progressed_;
}

void Replacement::commit() {
  const std::string path = recorder_part(*session_).events_path.data();
  const File events = open_file(path, O_WRONLY);
  for (const Bytes dropped : dropped_bytes(failed_->log_since(checkpoint().position.offset), cut_.value())) {
    lseek(events.get(), static_cast<off_t>(failed_->offset_of(dropped)), SEEK_SET);
    write_all(events, std::string(dropped.size(), '\0'), path);
  }
}

void Replacement::hand_over(const Question& resuming) {
  hints_.suspend_stalls(false);
  rollback_part(*session_).plan.process_id = successor();
  rollback_part(*session_).plan.taken_over = true;
  failed_->kill_in_favour_of(successor());
  for (kernel::FutexWord& answer : session_->answers) {
    if (&answer != &session_->answer_for(resuming.thread)) answer = 0;
  }
  session_->answer(resuming);
}

}  // namespace retread
