#include "recorder/recorded_input.h"

#include "common/user_error.h"
#include "recorder/in_process/log_reader.h"

namespace retread {
namespace {

Bytes contents_of_blob(Item blob, Bytes file) {
  std::uint64_t offset = 0;
  if (!take_varint(blob.bytes, offset) || offset > file.size() || blob.second > file.size() - offset) {
    throw UserError("the recording lacks some of the program's input");
  }
  return file.subspan(offset, blob.second);
}

}  // namespace

void for_each_piece_of_input(const Recording& recording, const std::function<void(std::string_view)>& take) {
  std::vector<LoggedEvent> reads;
  for (const Chunk& chunk : index_chunks(recording.events())) {
    LogReader reader({&chunk, 1});
    for (LoggedEvent event; reader.next(event);) {
      if (event.kind == EventKind::syscall && find_item(event.payload, ItemKind::input))
        reads.push_back(event);
    }
  }
  std::ranges::stable_sort(reads, {}, &LoggedEvent::time);
  for (LoggedEvent& read : reads) {
    for (Item item{}; take_item(read.payload, item);) {
      if (item.kind == ItemKind::memory) take(text_of(item.bytes));
      if (item.kind == ItemKind::blob) take(text_of(contents_of_blob(item, recording.events())));
    }
  }
}

}  // namespace retread
