#include "constraints/rollback/excerpt.h"

#include <fcntl.h>

#include "common/user_error.h"
#include "constraints/rollback/checkpoints/stored_tool.h"
#include "recorder/in_process/codec.h"
#include "recorder/recording/checkpoint_files.h"
#include "runtime/signals/delivery.h"

namespace retread {
namespace {

// The live log gets the signal only if the program goes on to die of it.
std::string last_chunk(const Excerpt::Failure& failure, const Question& crash) {
  siginfo_t info{};
  info.si_signo = crash.signal;
  Payload payload;
  payload.add({ItemKind::handler, 0, 0, bytes_of(info)});
  std::string chunk(page_size, '\0');
  const ChunkHeader header{ChunkHeader::events_magic, page_size, failure.process, failure.thread};
  std::memcpy(chunk.data(), &header, sizeof header);
  ChunkCodec().encode(
      reinterpret_cast<std::uint8_t*>(&chunk[sizeof header]),
      {EventKind::signal, crash.time, static_cast<std::uint64_t>(crash.signal),
       static_cast<std::int64_t>(crash.is_fault ? Moment::fault : Moment::after_event), payload.bytes()});
  return chunk;
}

}  // namespace

Excerpt::Excerpt(const CheckpointStore& store, Manifest manifest, const std::string& folder,
                 std::optional<Checkpoint> checkpoint, const Failure& failure)
    : writer_(folder, std::move(manifest)),
      checkpoint_(std::move(checkpoint)),
      ending_{.signal = failure.crash ? failure.crash->signal : SIGKILL, .duration = store.run_time()},
      processes_(recorder_part(*store.session).processes_numbered) {
  const File events = open_file(writer_.events_path(), O_WRONLY);
  const std::uint64_t start = checkpoint_ ? checkpoint_->position.offset : 0;
  lseek(events.get(), static_cast<off_t>(start), SEEK_SET);
  copy_events(recorder_part(*store.session).events_path.data(), start, events);
  if (!failure.crash) return;
  lseek(events.get(), static_cast<off_t>(round_up(std::max(size_of(events), start), page_size)), SEEK_SET);
  write_all(events, last_chunk(failure, *failure.crash), writer_.events_path());
}

void Excerpt::finish(const CheckpointKeeper& keeper) {
  if (checkpoint_) {
    RecordedCheckpoint start = *checkpoint_;
    start.is_alone = true;
    start.checksum = keeper.copy_images(
        *checkpoint_, std::filesystem::path(folder()) / checkpoint_folder_name(start.number));
    writer_.begin_at(start);
    store_tool(folder());
  }
  writer_.finish(ending_, processes_);
}

}  // namespace retread
