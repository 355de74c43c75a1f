#include "replayer/in_process/effects.h"

#include <fcntl.h>
#include <poll.h>
#include <sys/mman.h>

#include <cerrno>
#include <cstring>
#include <utility>

#include "recorder/in_process/checks.h"
#include "recorder/in_process/output_streams.h"
#include "recorder/in_process/packed_name.h"
#include "replayer/in_process/data_checks.h"
#include "replayer/in_process/replay_part.h"
#include "replayer/in_process/rr_fence.h"
#include "replayer/in_process/script.h"
#include "runtime/areas.h"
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

long redo_mmap(const Syscall& call, const LoggedEvent& recorded, int events_descriptor) {
  const int protection = call.integer(2);
  const int placement = (call.integer(3) & MAP_FIXED) != 0 ? MAP_FIXED : MAP_FIXED_NOREPLACE;
  const int kept_flags = call.integer(3) & (MAP_NORESERVE | MAP_GROWSDOWN | MAP_STACK);
  const auto map = [&](int with_protection, int flags, int descriptor, std::size_t offset) {
    return kernel::call(SYS_mmap, recorded.value, call.size(1), with_protection,
                        flags | placement | kept_flags, descriptor, offset);
  };
  if ((call.integer(3) & MAP_ANONYMOUS) != 0) {
    // A snapshot must have its own copy.
    return map(protection, MAP_ANONYMOUS | (ticks::active() ? MAP_PRIVATE : call.integer(3) & MAP_TYPE), -1,
               0);
  }
  if (const auto item = find_item(recorded.payload, ItemKind::path)) {
    const Text path = file_for(text_of(item->bytes));
    const kernel::Descriptor file(kernel::call(SYS_open, path.c_str(), O_RDONLY | O_CLOEXEC));
    if (!file.valid()) fail_replay(Text() << "cannot open " << path.view() << ", which the program loads");
    return map(protection, MAP_PRIVATE, file.get(), call.size(5));
  }
  const long address = map(PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
  if (address != recorded.value) return address;
  write_recorded_memory(recorded.payload, events_descriptor);
  kernel::call(SYS_mprotect, address, call.size(1), protection);
  return address;
}

void repeat_on_views(const Item& write, std::span<const Span> data) {
  for (const areas::Area& view : areas::all()) {
    if (view.file != write.first) continue;
    std::uint64_t offset = write.second;
    for (const Span span : data) {
      const std::uint64_t from = std::max(offset, view.offset);
      const std::uint64_t to = std::min(offset + span.size, view.offset + view.size());
      const Address source = span.address + (from - std::exchange(offset, offset + span.size));
      if (from >= to) continue;
      kernel::call(SYS_mprotect, view.begin, view.size(), view.protection | PROT_READ | PROT_WRITE);
      std::memmove(pointer_to(view.begin + from - view.offset), pointer_to(source), to - from);
      kernel::call(SYS_mprotect, view.begin, view.size(), view.protection);
    }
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

void redo_memory_call(Thread& thread, Syscall& call, const LoggedEvent& recorded, int events_descriptor) {
  if (kernel::failed(recorded.value)) return;
  areas::follow(call, recorded.value, find_item(recorded.payload, ItemKind::file).value_or(Item{}).first);
  if (ticks::active()) ticks::ticker->remapped = true;
  // A debugger's snapshots are forks, so only the program's own children follow it.
  if (areas::is_advice_on_forks(call)) return;
  const rr_fence::Down fence;
  long result = 0;
  switch (call.number) {
    case SYS_mmap:
      result = redo_mmap(call, recorded, events_descriptor);
      break;
    case SYS_mremap: {
      const int flags =
          recorded.value == call.arguments[0] ? 0 : call.integer(3) | MREMAP_MAYMOVE | MREMAP_FIXED;
      result = kernel::call(SYS_mremap, call.size(0), call.size(1), call.size(2), flags, recorded.value);
      break;
    }
    case SYS_madvise:
      perform(thread, call);  // some advice is for mapped files only
      return;
    default:
      result = perform(thread, call);
  }
  if (result != recorded.value) {
    diverge(thread, Text() << find_syscall(call.number)->name << " gave 0x"
                           << Hex{static_cast<Address>(result)} << " instead of 0x"
                           << Hex{static_cast<Address>(recorded.value)});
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
  if (const auto file = find_item(recorded.payload, ItemKind::file)) repeat_on_views(*file, data);
  if (!output) return;
  ticks::aside([&] { show(output->first == 0 ? 0 : 1, static_cast<std::uint32_t>(output->second), data); });
}

void finish_output() { printing.lock(); }

}  // namespace retread
