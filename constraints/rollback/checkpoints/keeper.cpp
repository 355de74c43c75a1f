#include "constraints/rollback/checkpoints/keeper.h"

#include <fmt/core.h>
#include <sys/stat.h>

#include <filesystem>

#include "common/proc_files.h"
#include "common/user_error.h"
#include "constraints/rollback/checkpoints/stored_tool.h"
#include "constraints/rollback/in_process/handover.h"
#include "constraints/rollback/in_process/rollback_part.h"
#include "recorder/recording/checkpoint_files.h"
#include "recorder/recording/recording.h"

namespace retread {
namespace {

using Refusal = Checkpointing::Refusal;

// Threads that have come to rest wait 20 ms for the others at first, and twice as long at each retry.
constexpr std::int64_t first_patience = 20 * kernel::nanoseconds_per_millisecond;
constexpr unsigned most_busy_refusals = 4;

std::string reason_for(Refusal refusal) {
  switch (refusal) {
    case Refusal::busy_threads:
      return "its threads do not all come to rest";
    case Refusal::children:
      return "it has child processes";
    case Refusal::filtered:
      return "it has filtered its system calls";
    default:
      return "it cannot fork";
  }
}

bool is_ready_for_dump(pid_t snapshot) {
  std::error_code absent;
  return std::filesystem::read_symlink(fmt::format("/proc/{}/fd/0", snapshot), absent) ==
         handover_placeholder;
}

// Filling the disk would end the log too.
void check_room(const std::string& folder, std::uint64_t needed) {
  constexpr std::uint64_t for_the_log = 16U << 20U;
  std::error_code unknown;
  if (std::filesystem::space(folder, unknown).available < needed + for_the_log)
    throw UserError(fmt::format("the disk has no room for its {} MiB", (needed >> 20U) + 1));
}

void remove_images_except(const std::string& folder, const std::optional<RecordedCheckpoint>& kept) {
  std::error_code ignored;
  std::vector<std::filesystem::path> spare;
  for (const auto& entry : std::filesystem::directory_iterator(folder, ignored)) {
    const std::string name = entry.path().filename();
    if (name.starts_with(checkpoint_folder_prefix) && !(kept && name == checkpoint_folder_name(kept->number)))
      spare.push_back(entry.path());
  }
  for (const std::filesystem::path& images : spare) std::filesystem::remove_all(images, ignored);
}

}  // namespace

CheckpointKeeper::CheckpointKeeper(Criu criu, Session& session, RecordingWriter& writer,
                                   const Janitor& janitor, Settings settings)
    : criu_(std::move(criu)),
      session_(session),
      writer_(writer),
      janitor_(janitor),
      settings_(std::move(settings)) {
  session.succession.takes_checkpoints = true;
  hold_tool();
}

CheckpointKeeper::~CheckpointKeeper() {
  abandon();
  remove_images_except(writer_.folder(), writer_.manifest().checkpoint);
}

std::string CheckpointKeeper::images_of(const RecordedCheckpoint& checkpoint) const {
  return std::filesystem::path(writer_.folder()) / checkpoint_folder_name(checkpoint.number);
}

void CheckpointKeeper::request() {
  asked_ = Clock::now();
  log_size_ = recorder_part(session_).events_file_size;
  rollback_part(session_).checkpointing.wanted = first_patience << busy_refusals_;
}

bool CheckpointKeeper::has_snapshot() const {
  return pending_ || rollback_part(session_).checkpointing.snapshot != 0;
}

void CheckpointKeeper::look() {
  Checkpointing& shared = rollback_part(session_).checkpointing;
  if (const Refusal refusal = shared.refusal.exchange(Refusal::none); refusal != Refusal::none) {
    if (refusal != Refusal::busy_threads || busy_refusals_++ == most_busy_refusals)
      return fail(reason_for(refusal));
    request();
  }
  if (shared.snapshot != 0 && shared.detached != 0) collect_snapshot();
  if (pending_ && !dump_ && is_ready_for_dump(janitor_->snapshot)) attempt([this] { start_dump(); });
  if (pending_ && run_time() - pending_->time > patience_with_criu(memory_)) fail("its dump has not ended");
  if (shared.snapshot != 0 || (pending_ && !dump_)) {
    // The snapshot has no way to say that it is ready.
    usleep(1000);
    session_.mailbox.wake();
  } else if (!pending_ && shared.wanted == 0 && !recorder_part(session_).recording_stopped &&
             (Clock::now() - asked_ >= settings_.interval ||
              recorder_part(session_).events_file_size - log_size_ >= settings_.log_growth)) {
    request();
  }
}

void CheckpointKeeper::collect_snapshot() {
  Checkpointing& shared = rollback_part(session_).checkpointing;
  const LogPosition position = shared.position;
  const pid_t snapshot = shared.snapshot.exchange(0);
  abandon();
  janitor_->snapshot = snapshot;
  pending_ = {.number = ++numbers_, .position = position, .time = run_time()};
  busy_refusals_ = 0;
}

void CheckpointKeeper::start_dump() {
  const std::string images = images_of(pending_.value());
  memory_ = std::strtoull(status_field(janitor_->snapshot, "RssAnon").c_str(), nullptr, 10) << 10U;
  check_room(writer_.folder(), memory_);
  if (mkdir(images.c_str(), S_IRWXU) != 0) throw_errno("create", images);
  dump_ = criu_.dump(janitor_->snapshot, images);
}

void CheckpointKeeper::finish_dump() {
  RecordedCheckpoint checkpoint = pending_.value();
  checkpoint.checksum = checksum_of_images(images_of(checkpoint));
  checkpoints_.push_back(checkpoint);
  pending_.reset();
  abandon();
  settings_.on_outcome({});
}

void CheckpointKeeper::note_end(pid_t child, int wait_status) {
  if (child == rollback_part(session_).plan.process_id) {
    abandon();
  } else if (dump_ && child == dump_->id()) {
    attempt([&] {
      dump_->ended(wait_status);
      finish_dump();
    });
  } else if (dump_ && child == janitor_->snapshot) {
    janitor_->snapshot = 0;
  } else if (child == janitor_->snapshot || child == rollback_part(session_).checkpointing.snapshot) {
    fail("the copy of the process " + Ending::from_wait_status(wait_status).description());
  }
}

void CheckpointKeeper::settle() {
  const Checkpointing& shared = rollback_part(session_).checkpointing;
  if (shared.snapshot != 0 && shared.detached != 0) collect_snapshot();
  if (pending_ &&
      (checkpoints_.empty() || checkpoints_.back().position.process != pending_->position.process)) {
    attempt([this] {
      constexpr int most_naps = 10'000;
      for (int naps = 0; !dump_ && !is_ready_for_dump(janitor_->snapshot); usleep(1000)) {
        if (++naps == most_naps || status_field(janitor_->snapshot, "State").starts_with('Z'))
          throw UserError("the copy of the process has not become ready");
      }
      if (!dump_) start_dump();
      dump_->wait(memory_);
      finish_dump();
    });
  }
  abandon();
}

void CheckpointKeeper::abandon() {
  // CRIU first, since a process that it traces cannot be collected.
  dump_.reset();
  for (std::atomic<pid_t>* snapshot :
       {&janitor_->snapshot, &rollback_part(session_).checkpointing.snapshot}) {
    end_child(*snapshot);
    *snapshot = 0;
  }
  std::error_code ignored;
  if (pending_) std::filesystem::remove_all(images_of(*pending_), ignored);
  pending_.reset();
}

void CheckpointKeeper::attempt(const std::function<void()>& step) {
  try {
    step();
  } catch (const UserError& error) {
    fail(error.what());
  }
}

void CheckpointKeeper::fail(const std::string& reason) {
  abandon();
  busy_refusals_ = 0;
  asked_ = Clock::now();
  settings_.on_outcome("cannot take a checkpoint of the program: " + reason);
}

void CheckpointKeeper::remove(std::uint64_t number) {
  std::error_code ignored;
  std::filesystem::remove_all(images_of({.number = number, .position = {}}), ignored);
  forget(number);
}

void CheckpointKeeper::forget(std::uint64_t number) {
  std::erase_if(checkpoints_,
                [number](const RecordedCheckpoint& checkpoint) { return checkpoint.number == number; });
}

void CheckpointKeeper::condemn(std::uint64_t number, const std::string& reason) {
  // The recording cannot be opened without the images that it begins with, and the fault may not be theirs.
  const std::optional<RecordedCheckpoint>& base = writer_.manifest().checkpoint;
  base && base->number == number ? forget(number) : remove(number);
  settings_.on_outcome("cannot restore a checkpoint: " + reason);
}

void CheckpointKeeper::begin_recording_at(RecordedCheckpoint checkpoint) {
  const std::optional<RecordedCheckpoint> before = writer_.manifest().checkpoint;
  if (!before) store_tool(writer_.folder());
  writer_.begin_at(checkpoint);
  if (before && before->number != checkpoint.number) remove(before->number);
  while (checkpoints_.front().number != checkpoint.number) remove(checkpoints_.front().number);
}

void remove_spare_checkpoints(const std::string& folder) {
  try {
    remove_images_except(folder, read_manifest(folder).checkpoint);
  } catch (const UserError&) {
    remove_images_except(folder, std::nullopt);
  }
}

}  // namespace retread
