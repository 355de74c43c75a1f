#include "constraints/rollback/checkpoints/keeper.h"

#include <fmt/core.h>
#include <sys/stat.h>

#include <filesystem>

#include "common/proc_files.h"
#include "common/user_error.h"
#include "constraints/rollback/checkpoints/stored_tool.h"
#include "constraints/rollback/in_process/snapshot_memory.h"
#include "recorder/recording/checkpoint_files.h"
#include "recorder/recording/recording.h"

namespace retread {
namespace {

namespace fs = std::filesystem;
using Refusal = Berth::Refusal;

// Threads that have come to rest wait 5 ms for the others at first, and twice as long at each retry.
constexpr std::int64_t first_patience = 5 * kernel::nanoseconds_per_millisecond;
constexpr unsigned most_doublings = 3;
constexpr unsigned most_busy_refusals = 12;

std::string reason_for(Refusal refusal) {
  switch (refusal) {
    case Refusal::busy_threads:
      return "its threads do not all come to rest";
    case Refusal::children:
      return "it has child processes";
    case Refusal::filtered:
      return "it has filtered its system calls";
    case Refusal::shared_memory:
      return fmt::format("it has over {} MiB of writable shared memory", SnapshotMemory::largest_copy >> 20U);
    default:
      return "it cannot fork";
  }
}

// Filling the disk would end the log too.
void check_room(const std::string& folder, std::uint64_t needed) {
  constexpr std::uint64_t for_the_log = 16U << 20U;
  std::error_code unknown;
  if (fs::space(folder, unknown).available < needed + for_the_log)
    throw UserError(fmt::format("the disk has no room for its {} MiB", (needed >> 20U) + 1));
}

// The id is in the program's memory, and may be one of another namespace.
void end_copy(pid_t copy) {
  if (status_field(copy, "Name") == snapshot_name) end_child(copy);
}

void await_readiness_for_dump(pid_t copy) {
  constexpr int most_naps = 10'000;
  std::error_code absent;
  for (int naps = 0; fs::read_symlink(fmt::format("/proc/{}/fd/0", copy), absent) != handover_placeholder;
       usleep(1000)) {
    if (++naps == most_naps || status_field(copy, "State").starts_with('Z'))
      throw UserError("the copy of the process has not become ready for CRIU");
  }
}

}  // namespace

// A copy of a snapshot on its way to the disk. Unless it gets there, nothing is left of it.
class CheckpointKeeper::Dump {
 public:
  Dump(const CheckpointStore& store, const Checkpoint& checkpoint, std::string images)
      : number(checkpoint.number),
        memory(std::strtoull(status_field(checkpoint.snapshot->id(), "RssAnon").c_str(), nullptr, 10) << 10U),
        images_(std::move(images)) {
    check_room(store.folder, memory);
    try {
      copy_ = checkpoint.snapshot->copy(HandoverPacket::Role::dump, make_socket_pair()[0]);
      await_readiness_for_dump(copy_);
      if (mkdir(images_.c_str(), S_IRWXU) != 0) throw_errno("create", images_);
      run = store.criu.value().dump(copy_, images_);
    } catch (const UserError&) {
      clean_up();
      throw;
    }
  }
  Dump(const Dump&) = delete;
  Dump& operator=(const Dump&) = delete;
  ~Dump() { clean_up(); }

  // Once CRIU has succeeded. Returns the images' checksum.
  std::uint64_t finish() {
    const std::uint64_t checksum = checksum_of_images(images_);
    images_.clear();
    return checksum;
  }

  std::uint64_t number;
  std::uint64_t memory;
  std::chrono::steady_clock::time_point began = std::chrono::steady_clock::now();
  std::unique_ptr<CriuRun> run;

 private:
  void clean_up() {
    // CRIU first, since a process that it traces cannot be collected.
    run.reset();
    end_child(copy_);
    std::error_code ignored;
    if (!images_.empty()) fs::remove_all(images_, ignored);
  }

  std::string images_;
  pid_t copy_ = 0;
};

CheckpointStore::CheckpointStore(SharedSession& its_session, std::optional<Criu> its_criu,
                                 std::string its_folder)
    : session(its_session),
      criu(std::move(its_criu)),
      folder(std::move(its_folder)),
      janitor(*session, folder) {
  const Extent extent = session.append(std::vector<std::byte>(RollbackPart::berth_count * sizeof(Berth)));
  rollback_part(*session).berths = extent;
  berths = {reinterpret_cast<Berth*>(session.map(extent)), RollbackPart::berth_count};
  session->succession.takes_checkpoints = true;
  session->succession.is_dumped = criu.has_value();
  if (criu) hold_tool();
}

std::string CheckpointStore::images_of(const RecordedCheckpoint& checkpoint) const {
  return fs::path(folder) / checkpoint_folder_name(checkpoint.number);
}

CheckpointKeeper::CheckpointKeeper(CheckpointStore& store, Berth& berth) : store_(store), berth_(berth) {}

void CheckpointKeeper::end_processes() {
  // In this order, since each passes to retread when the one before it ends.
  for (std::atomic<int>* id : {&berth_.go_between, &berth_.unfinished, &berth_.snapshot})
    end_copy(id->exchange(0));
  remove_if([](const Checkpoint& one) { return !one.is_stored(); });
}

CheckpointKeeper::~CheckpointKeeper() {
  end_processes();
  remove_if([](const Checkpoint&) { return true; });
}

void CheckpointKeeper::request(bool to_store) {
  is_requested_ = true;
  stores_next_ |= to_store && store_.criu;
  berth_.wanted = first_patience << std::min(busy_refusals_, most_doublings);
}

void CheckpointKeeper::note_rollback() {
  end_copy(berth_.unfinished.exchange(0));
  if (is_requested_) request(false);
}

void CheckpointKeeper::look() {
  if (const Refusal refusal = berth_.refusal.exchange(Refusal::none); refusal != Refusal::none) {
    if (refusal != Refusal::busy_threads || busy_refusals_++ == most_busy_refusals)
      return fail(reason_for(refusal));
    request(false);
  }
  try {
    if (berth_.snapshot != 0) collect_snapshot();
    const auto next = std::ranges::find(checkpoints_, to_store_, &Checkpoint::number);
    if (!dump_ && std::exchange(to_store_, 0) != 0 && next != checkpoints_.end())
      dump_ = std::make_unique<Dump>(store_, *next, store_.images_of(*next));
    if (dump_ && std::chrono::steady_clock::now() - dump_->began > patience_with_criu(dump_->memory)) {
      dump_.reset();
      throw UserError("its dump has not ended");
    }
  } catch (const UserError& error) {
    fail(error.what());
  }
}

void CheckpointKeeper::collect_snapshot() {
  Checkpoint checkpoint{{.position = berth_.position, .time = store_.run_time()}, nullptr};
  const bool is_of_dropped_run = berth_.rollbacks_at_snapshot != berth_.rollbacks;
  checkpoint.snapshot = std::make_shared<SnapshotProcess>(berth_.snapshot.exchange(0));
  if (is_of_dropped_run) return;
  checkpoint.number = ++store_.last_number;
  checkpoint.is_first =
      std::exchange(last_process_, checkpoint.position.process) != checkpoint.position.process;
  checkpoints_.push_back(checkpoint);
  last_problem_.clear();
  busy_refusals_ = 0;
  // One that was under way when the request came is too old to answer it.
  is_requested_ = is_requested_ && berth_.wanted != 0;
  if (is_requested_ || !std::exchange(stores_next_, false)) return store_.on_outcome({});
  to_store_ = checkpoint.number;
}

void CheckpointKeeper::note_end(pid_t child, int wait_status) {
  // As when memory has run out.
  remove_if([child](const Checkpoint& one) { return one.snapshot && one.snapshot->id() == child; });
  if (!dump_ || child != dump_->run->id()) return;
  const std::unique_ptr<Dump> dump = std::move(dump_);
  try {
    dump->run->ended(wait_status);
    Checkpoint& stored = *std::ranges::find(checkpoints_, dump->number, &Checkpoint::number);
    stored.checksum = dump->finish();
    stored.snapshot.reset();
    store_.on_outcome({});
  } catch (const UserError& error) {
    fail(error.what());
  }
}

void CheckpointKeeper::fail(const std::string& reason) {
  is_requested_ = stores_next_ = false;
  busy_refusals_ = 0;
  last_problem_ = "no checkpoint can be taken: " + reason;
  store_.on_outcome("cannot take a checkpoint of the program: " + reason);
}

bool CheckpointKeeper::is_being_stored(const Checkpoint& checkpoint) const {
  return checkpoint.number == to_store_ || (dump_ && dump_->number == checkpoint.number);
}

void CheckpointKeeper::remove_if(const std::function<bool(const Checkpoint&)>& goes, bool keeps_images) {
  std::erase_if(checkpoints_, [&](const Checkpoint& checkpoint) {
    if (!goes(checkpoint)) return false;
    if (dump_ && dump_->number == checkpoint.number) dump_.reset();
    std::error_code ignored;
    if (checkpoint.is_stored() && !keeps_images) fs::remove_all(store_.images_of(checkpoint), ignored);
    return true;
  });
}

File CheckpointKeeper::revive(Checkpoint checkpoint, pid_t& id, const std::function<void()>& meanwhile) {
  auto [channel, far_end] = make_socket_pair();
  if (!checkpoint.is_stored()) {
    id = checkpoint.snapshot->copy(HandoverPacket::Role::replay, far_end);
    return std::move(channel);
  }
  const std::string images = store_.images_of(checkpoint);
  id = free_process_id();
  try {
    store_.criu.value().restore(images, images, id, far_end.get(), [&, is_checked = false]() mutable {
      meanwhile();
      if (!std::exchange(is_checked, true) && checksum_of_images(images) != checkpoint.checksum)
        throw UserError("its images are damaged");
    });
  } catch (const UserError& error) {
    remove_if([&checkpoint](const Checkpoint& one) { return one.number == checkpoint.number; });
    store_.on_outcome(fmt::format("cannot restore a checkpoint: {}", error.what()));
    throw;
  }
  hand_over(channel, {HandoverPacket::Role::live_session},
            static_cast<int>(store_.session.link().descriptor));
  return std::move(channel);
}

std::uint64_t CheckpointKeeper::copy_images(const Checkpoint& checkpoint, const std::string& images) const {
  if (checkpoint.is_stored()) {
    std::error_code error;
    fs::copy(store_.images_of(checkpoint), images,
             fs::copy_options::create_hard_links | fs::copy_options::recursive, error);
    if (error) throw UserError(fmt::format("cannot create {}: {}", images, error.message()));
    return checkpoint.checksum;
  }
  Dump dump(store_, checkpoint, images);
  dump.run->wait(dump.memory);
  return dump.finish();
}

void remove_spare_checkpoints(const std::string& folder) {
  std::optional<RecordedCheckpoint> kept;
  try {
    kept = read_manifest(folder).checkpoint;
  } catch (const UserError&) {
    kept.reset();
  }
  std::error_code ignored;
  std::vector<fs::path> spare;
  for (const auto& entry : fs::directory_iterator(folder, ignored)) {
    const std::string name = entry.path().filename();
    if (name.starts_with(checkpoint_folder_prefix) && !(kept && name == checkpoint_folder_name(kept->number)))
      spare.push_back(entry.path());
  }
  for (const fs::path& images : spare) fs::remove_all(images, ignored);
}

}  // namespace retread
