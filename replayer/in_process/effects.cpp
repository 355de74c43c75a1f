#include "replayer/in_process/effects.h"

#include <poll.h>

#include <cerrno>
#include <cstring>

#include "recorder/in_process/checks.h"
#include "recorder/in_process/output_streams.h"
#include "recorder/in_process/packed_name.h"
#include "replayer/in_process/data_checks.h"
#include "replayer/in_process/mappings.h"
#include "replayer/in_process/replay_part.h"
#include "replayer/in_process/script.h"
#include "runtime/runtime.h"
#include "runtime/ticking/ticks.h"

namespace retread {
namespace {

constinit Lock printing;

void read_blob(int events_descriptor, Item item) {
  std::uint64_t offset = 0;
  take_varint(item.bytes, offset);
  offset -= replay_part(*runtime.session).events_origin;
  for (std::size_t done = 0; done < item.second;) {
    const long got =
        kernel::call(SYS_pread64, events_descriptor, item.first + done, item.second - done, offset + done);
    if (got <= 0)
      fail_replay(Text() << "cannot read recorded input from "
                         << recorder_part(*runtime.session).events_path.data());
    done += static_cast<std::size_t>(got);
  }
}

void print(std::size_t stream, Span data) {
  const int descriptor = static_cast<int>(stream) + 1;
  while (data.size != 0) {
    const long written = kernel::call(SYS_write, descriptor, data.address, data.size);
    if (written == -EAGAIN) {
      pollfd writable{descriptor, POLLOUT, 0};
      kernel::call(SYS_poll, &writable, 1, -1);
    } else if (written >= 0) {
      data = {data.address + static_cast<std::size_t>(written),
              data.size - static_cast<std::size_t>(written)};
    } else if (written != -EINTR) {
      fail_replay(Text() << "cannot write the program's output (error " << -written << ")");
    }
  }
}

void show(std::size_t stream, std::uint32_t position, std::span<const Span> data) {
  OutputStream& order = output_streams::order_of(stream);
  const auto writes_ahead = [&](std::uint32_t made) { return static_cast<std::int32_t>(position - made); };
  // Earlier writes may belong to other processes.
  for (std::uint32_t made = 0;
       !replay_part(*runtime.session).is_alone && writes_ahead(made = order.writes.load()) > 0;) {
    ++order.lock;
    kernel::futex_wait(order.writes, made, kernel::no_timeout, kernel::Sharing::processes);
    --order.lock;
  }
  const std::lock_guard guard(printing);
  const bool is_repeat = writes_ahead(order.writes) < 0;
  const bool is_new = !is_repeat && position >= order.shown;
  if (!replay_part(*runtime.session).discard_output &&
      (is_new || (ticks::active() && ticks::ticker->prints_again))) {
    for (const Span span : data) print(stream, span);
  }
  if (is_repeat) return;
  order.writes.store(position + 1);
  if (order.lock.load() != 0) kernel::futex_wake(order.writes, INT_MAX, kernel::Sharing::processes);
}

}  // namespace

Text file_for(std::string_view recorded_path) {
  const char* folder = replay_part(*runtime.session).packed_folder.data();
  return *folder == '\0' ? Text() << recorded_path
                         : Text() << folder << "/" << packed_name(recorded_path).view();
}

void write_recorded_memory(Bytes payload, int events_descriptor) {
  for (Item item{}; take_item(payload, item);) {
    if (item.kind == ItemKind::memory)
      std::memcpy(pointer_to(item.first), item.bytes.data(), item.bytes.size());
    if (item.kind == ItemKind::blob) read_blob(events_descriptor, item);
  }
}

void check_and_show_output(const Thread& thread, const Syscall& call, const SyscallInfo& info,
                           const LoggedEvent& recorded, bool checks) {
  std::vector<Span> data;
  sent_memory(info, call, recorded.value, data);
  const auto output = find_item(recorded.payload, ItemKind::output);
  if (checks)
    check_sent_data(thread, call, info, recorded, data,
                    output && !replay_part(*runtime.session).discard_output);
  if (const auto file = find_item(recorded.payload, ItemKind::file)) write_to_views(*file, data);
  if (!output) return;
  ticks::aside([&] { show(output->first == 0 ? 0 : 1, static_cast<std::uint32_t>(output->second), data); });
}

void finish_output() { printing.lock(); }

}  // namespace retread
