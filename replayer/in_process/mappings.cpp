#include "replayer/in_process/mappings.h"

#include <fcntl.h>
#include <sys/mman.h>

#include <cerrno>
#include <cstring>
#include <deque>
#include <utility>

#include "recorder/in_process/file_views.h"
#include "replayer/in_process/effects.h"
#include "replayer/in_process/lockstep.h"
#include "replayer/in_process/rr_fence.h"
#include "replayer/in_process/script.h"
#include "runtime/areas.h"
#include "runtime/runtime.h"
#include "runtime/ticking/ticks.h"

namespace retread {
namespace {

using areas::Area;

constexpr int read_and_write = PROT_READ | PROT_WRITE;

// Makes an area writable for as long as it lives.
class Opened {
 public:
  explicit Opened(const Area& area) : area_(area) { protect(area.protection | read_and_write); }
  Opened(const Opened&) = delete;
  Opened& operator=(const Opened&) = delete;
  ~Opened() { protect(area_.protection); }

 private:
  void protect(int protection) const {
    if ((area_.protection & read_and_write) != read_and_write)
      kernel::call(SYS_mprotect, area_.begin, area_.size(), protection);
  }

  Area area_;
};

// The other views that show a part of the file that this one does, cut to that part.
std::vector<Area> rivals_of(const Area& view) {
  std::vector<Area> rivals;
  for (Area other : view.file == 0 ? std::vector<Area>() : areas::all()) {
    const std::uint64_t from = std::max(view.offset, other.offset);
    const std::uint64_t to = std::min(view.offset + view.size(), other.offset + other.size());
    if (other.file != view.file || from >= to) continue;
    other.begin += from - std::exchange(other.offset, from);
    other.end = other.begin + (to - from);
    if (other.begin != view.begin) rivals.push_back(other);
  }
  return rivals;
}

// What another process has in sight is up to date, and the log's copy of it may not be.
void share_view(const Area& view, Bytes contents, int events_descriptor) {
  const lockstep::StandIn stand_in(view.file);
  const auto map = [&stand_in](const Area& part, int protection) {
    kernel::call(SYS_mmap, part.begin, part.size(), protection, MAP_SHARED | MAP_FIXED, stand_in.descriptor(),
                 stand_in.offset_of(part.offset));
  };
  for (const Area& part : stand_in.unseen_parts(view)) {
    stand_in.zero(part.offset, part.offset + part.size());
    map(part, read_and_write);
  }
  write_recorded_memory(contents, events_descriptor);
  map(view, view.protection);
}

// A store through one view must show in the others, so they all come to share the pages of the newest.
long make_view(const Area& view, int placement, Bytes contents, int events_descriptor) {
  std::vector<Area> rivals = rivals_of(view);
  const auto may_be_written = [](const Area& one) { return one.protection != PROT_READ; };
  // A snapshot must have its own copy.
  if (ticks::active() || (!may_be_written(view) && std::ranges::none_of(rivals, may_be_written)))
    rivals.clear();
  const bool is_shared = !rivals.empty() || (view.is_shared && lockstep::is_active());
  const long address =
      kernel::call(SYS_mmap, view.begin, view.size(), read_and_write,
                   (is_shared ? MAP_SHARED : MAP_PRIVATE) | MAP_ANONYMOUS | MAP_NORESERVE | placement, -1, 0);
  if (static_cast<Address>(address) != view.begin) return address;
  if (view.file != 0 && lockstep::is_active() &&
      view.offset + view.size() <= lockstep::StandIn::largest_size) {
    share_view(view, contents, events_descriptor);
    return address;
  }
  write_recorded_memory(contents, events_descriptor);
  for (const Area& rival : rivals) {
    const Address source = view.begin + (rival.offset - view.offset);
    // The second mapping of these pages takes on the protection of the first.
    kernel::call(SYS_mprotect, source, rival.size(), rival.protection);
    kernel::call(SYS_mremap, source, 0, rival.size(), MREMAP_MAYMOVE | MREMAP_FIXED, rival.begin);
  }
  kernel::call(SYS_mprotect, address, view.size(), view.protection);
  return address;
}

long redo_mmap(const Syscall& call, const LoggedEvent& recorded, int events_descriptor) {
  const int placement = ((call.integer(3) & MAP_FIXED) != 0 ? MAP_FIXED : MAP_FIXED_NOREPLACE) |
                        (call.integer(3) & (MAP_NORESERVE | MAP_GROWSDOWN | MAP_STACK));
  const auto map = [&](int flags, int descriptor, std::size_t offset) {
    return kernel::call(SYS_mmap, recorded.value, call.size(1), call.integer(2), flags | placement,
                        descriptor, offset);
  };
  // A snapshot must have its own copy.
  if ((call.integer(3) & MAP_ANONYMOUS) != 0)
    return map(MAP_ANONYMOUS | (ticks::active() ? MAP_PRIVATE : call.integer(3) & MAP_TYPE), -1, 0);
  if (const auto item = find_item(recorded.payload, ItemKind::path)) {
    const Text path = file_for(text_of(item->bytes));
    const kernel::Descriptor file(kernel::call(SYS_open, path.c_str(), O_RDONLY | O_CLOEXEC));
    if (!file.valid()) fail_replay(Text() << "cannot open " << path.view() << ", which the program loads");
    return map(MAP_PRIVATE, file.get(), call.size(5));
  }
  const auto begin = static_cast<Address>(recorded.value);
  return make_view(areas::within(begin, round_up(begin + call.size(1), page_size)).front(), placement,
                   recorded.payload, events_descriptor);
}

long redo_mremap(const Syscall& call, const LoggedEvent& recorded, int events_descriptor) {
  const auto begin = static_cast<Address>(recorded.value);
  const std::size_t old_size = round_up(call.size(1), page_size);
  // Shared memory does not grow with its mapping, so the new part of a view is one of its own.
  const std::vector<Area> growth = areas::within(begin + old_size, round_up(begin + call.size(2), page_size));
  const bool view_grows = !growth.empty() && growth.front().is_view && !runtime.session->origin.is_version_3;
  const int flags = begin == call.size(0) ? 0 : call.integer(3) | MREMAP_MAYMOVE | MREMAP_FIXED;
  const long result = view_grows && old_size == 0
                          ? recorded.value
                          : kernel::call(SYS_mremap, call.size(0), old_size,
                                         view_grows ? old_size : call.size(2), flags, begin);
  if (view_grows && result == recorded.value)
    make_view(growth.front(), MAP_FIXED, recorded.payload, events_descriptor);
  return result;
}

void zero(const Area& area) {
  if (kernel::failed(kernel::call(SYS_madvise, area.begin, area.size(), MADV_REMOVE)))
    kernel::call(SYS_madvise, area.begin, area.size(), MADV_DONTNEED);
}

// Shared memory keeps its contents when its pages are dropped, and a private view has the file's again.
void redo_madvise(Thread& thread, Syscall& call, const LoggedEvent& recorded, int events_descriptor) {
  const Address end = round_up(call.size(0) + call.size(1), page_size);
  if (call.integer(2) == MADV_REMOVE) return zero({call.size(0), end});
  const std::vector<Area> special =
      call.integer(2) == MADV_DONTNEED ? areas::within(call.size(0), end) : std::vector<Area>();
  if (special.empty()) return void(perform(thread, call));  // some advice is for mapped files only
  Address done = call.size(0);
  std::deque<Opened> refilled;
  for (const Area& area : special) {
    if (area.is_shared) kernel::call(SYS_madvise, done, area.begin - done, MADV_DONTNEED);
    if (area.is_shared) done = area.end;
    if (area.is_view && !area.is_shared) refilled.emplace_back(area);
  }
  kernel::call(SYS_madvise, done, end - done, MADV_DONTNEED);
  write_recorded_memory(recorded.payload, events_descriptor);
}

void write_at(int descriptor, std::uint64_t offset, std::span<const Span> data) {
  for (const Span span : data)
    kernel::call(SYS_pwrite64, descriptor, span.address, span.size,
                 std::exchange(offset, offset + span.size));
}

bool has_gap(Address begin, std::size_t size) {
  return kernel::call(SYS_msync, begin, size, MS_ASYNC) == -ENOMEM;
}

void replace_page(Address address, int flags, int descriptor) {
  const Address page = address / page_size * page_size;
  for (const Area& area : areas::within(page, page + page_size)) {
    if (area.is_view)
      kernel::call(SYS_mmap, page, page_size, area.protection, flags | MAP_FIXED, descriptor, 0);
  }
}

}  // namespace

void redo_memory_call(Thread& thread, const Syscall& given, const LoggedEvent& recorded,
                      int events_descriptor) {
  if (kernel::failed(recorded.value)) {
    // Over a gap, these change what lies before it.
    Syscall call = given;
    if (recorded.value == -ENOMEM && (call.number == SYS_mprotect || call.number == SYS_madvise) &&
        has_gap(call.size(0), call.size(1)) && !areas::is_advice_on_forks(call))
      perform(thread, call);
    return;
  }
  const Item file = find_item(recorded.payload, ItemKind::file).value_or(Item{});
  Syscall call = areas::as_plain_call(given, file.second);
  const bool changes_areas = areas::follow(call, recorded.value, file.first);
  if (ticks::active()) ticks::ticker->remapped = true;
  // A debugger's snapshots are forks, so only the program's own children follow it.
  if (areas::is_advice_on_forks(call)) return;
  const rr_fence::Down fence;
  if (call.number == SYS_madvise) return redo_madvise(thread, call, recorded, events_descriptor);
  const long result = call.number == SYS_mmap     ? redo_mmap(call, recorded, events_descriptor)
                      : call.number == SYS_mremap ? redo_mremap(call, recorded, events_descriptor)
                                                  : perform(thread, call);
  if (changes_areas) lockstep::publish_views();
  if (result != recorded.value) {
    diverge(thread, Text() << find_syscall(call.number)->name << " gave 0x"
                           << Hex{static_cast<Address>(result)} << " instead of 0x"
                           << Hex{static_cast<Address>(recorded.value)});
  }
}

void write_to_views(const Item& change, std::span<const Span> data) {
  if (change.first == file_views::own_memory) {
    const kernel::Descriptor memory(kernel::call(SYS_open, "/proc/self/mem", O_WRONLY | O_CLOEXEC));
    return write_at(memory.get(), change.second, data);
  }
  if (lockstep::is_viewed(change.first)) {
    const lockstep::StandIn stand_in(change.first);
    return write_at(stand_in.descriptor(), stand_in.offset_of(change.second), data);
  }
  for (const Area& view : areas::all()) {
    if (view.file != change.first) continue;
    std::uint64_t offset = change.second;
    for (const Span span : data) {
      const std::uint64_t from = std::max(offset, view.offset);
      const std::uint64_t to = std::min(offset + span.size, view.offset + view.size());
      const Address source = span.address + (from - std::exchange(offset, offset + span.size));
      if (from >= to) continue;
      const Opened opened(view);
      std::memmove(pointer_to(view.begin + from - view.offset), pointer_to(source), to - from);
    }
  }
}

void truncate_views(const Item& change) {
  if (lockstep::is_viewed(change.first)) return lockstep::StandIn(change.first).zero(change.second);
  for (const Area& view : areas::all()) {
    if (view.file != change.first || change.second >= view.offset + view.size()) continue;
    const Address cut = view.begin + (std::max(change.second, view.offset) - view.offset);
    const Opened opened(view);
    std::memset(pointer_to(cut), 0, round_up(cut, page_size) - cut);
    zero({round_up(cut, page_size), view.end});
  }
}

void cut_off_page(Address address) {
  const kernel::Descriptor empty(kernel::call(SYS_memfd_create, "empty", MFD_CLOEXEC));
  replace_page(address, MAP_SHARED, empty.get());
}

void restore_page(Address address) { replace_page(address, MAP_PRIVATE | MAP_ANONYMOUS, -1); }

}  // namespace retread
