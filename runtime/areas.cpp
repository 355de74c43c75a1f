#include "runtime/areas.h"

#include <sys/mman.h>

#include <sys/shm.h>

#include <algorithm>

#include "events/base/flat_map.h"
#include "runtime/runtime.h"

namespace retread::areas {
namespace {

constinit Lock lock;
constinit std::vector<Area>* table = nullptr;
constinit std::atomic<std::uint32_t> generation = 0;
constinit std::uint64_t mappings_made = 0;

std::vector<Area>::iterator split_at(Address address) {
  const auto area = std::ranges::upper_bound(*table, address, {}, &Area::end);
  if (area == table->end() || area->begin >= address) return area;
  Area upper = *area;
  upper.begin = area->end = address;
  upper.offset += area->size();
  return table->insert(area + 1, upper);
}

// Removes what lies between the addresses, and returns it.
std::vector<Area> take(Address begin, Address end) {
  const std::ptrdiff_t first =
      std::distance(table->begin(), std::ranges::upper_bound(*table, begin, {}, &Area::end));
  if (first == std::ssize(*table) || (*table)[first].begin >= end) return {};
  split_at(begin);
  const auto to = split_at(end);
  const auto from = std::ranges::upper_bound(*table, begin, {}, &Area::end);
  std::vector<Area> taken(from, to);
  table->erase(from, to);
  return taken;
}

std::vector<Area> parts_between(Address begin, Address end) {
  std::vector<Area> parts;
  if (table == nullptr || begin >= end) return parts;
  for (auto area = std::ranges::upper_bound(*table, begin, {}, &Area::end);
       area != table->end() && area->begin < end; ++area) {
    Area& part = parts.emplace_back(*area);
    part.begin = std::max(begin, area->begin);
    part.end = std::min(end, area->end);
    part.offset += part.begin - area->begin;
  }
  return parts;
}

void put(const Area& area) {
  table->insert(std::ranges::upper_bound(*table, area.begin, {}, &Area::end), area);
}

// Such memory may change under a process of one thread too.
void order_atomics_for(const Area& area) {
  if (!area.is_shared || (area.protection & PROT_WRITE) == 0 || runtime.session->origin.is_version_3) return;
  if (!runtime.threaded) runtime.threaded = runtime.shares_alone = true;
  if (runtime.session->relay.is_wanted) runtime.session->relay.has_shared_memory = true;
}

bool follow_mmap(const Syscall& call, Address begin, std::uint64_t file) {
  const Area area{.begin = begin,
                  .end = round_up(begin + call.size(1), page_size),
                  .protection = call.integer(2),
                  .is_shared = (call.integer(3) & MAP_SHARED) != 0,
                  .is_view = (call.integer(3) & MAP_ANONYMOUS) == 0,
                  .file = file,
                  .offset = call.size(5),
                  .memory = file != 0 ? file : key_of(runtime.process.link.process, ++mappings_made)};
  const bool replaces = !take(area.begin, area.end).empty();
  if (!area.is_shared && (call.integer(3) & (MAP_ANONYMOUS | MAP_HUGETLB | MAP_LOCKED)) == MAP_ANONYMOUS)
    return replaces;
  put(area);
  if (file != 0) ++generation;
  order_atomics_for(area);
  return true;
}

bool is_lasting_advice(const Syscall& call) {
  if (call.number != SYS_madvise) return call.number != SYS_mprotect;
  return std::ranges::count(std::array{MADV_DONTNEED, MADV_FREE, MADV_WILLNEED, MADV_COLD, MADV_PAGEOUT,
                                       MADV_POPULATE_READ, MADV_POPULATE_WRITE},
                            call.integer(2)) == 0;
}

void fill_gaps(std::vector<Area>& areas, Address begin, Address end) {
  for (auto area = areas.begin(); begin < end; begin = area++->end) {
    const Address next = area == areas.end() ? end : area->begin;
    if (begin < next) area = areas.insert(area, {begin, next});
  }
}

}  // namespace

Syscall as_plain_call(const Syscall& call, std::size_t segment_size) {
  if (call.number == SYS_shmdt) {
    const std::vector<Area> rest = within(call.size(0), ~Address{0});
    Address end = call.size(0);
    for (const Area& area : rest) {
      if (area.file == rest.front().file && area.begin - area.offset == call.size(0)) end = area.end;
    }
    return {SYS_munmap, {call.arguments[0], static_cast<long>(end - call.size(0))}};
  }
  if (call.number != SYS_shmat) return call;
  const auto flag = [&call](int given, int meant) { return (call.integer(2) & given) != 0 ? meant : 0; };
  return {SYS_mmap,
          {call.arguments[1], static_cast<long>(segment_size),
           ((PROT_READ | PROT_WRITE) & ~flag(SHM_RDONLY, PROT_WRITE)) | flag(SHM_EXEC, PROT_EXEC),
           MAP_SHARED | flag(SHM_REMAP, MAP_FIXED), -1, 0}};
}

bool is_advice_on_forks(const Syscall& call) {
  return call.number == SYS_madvise &&
         std::ranges::count(std::array{MADV_DONTFORK, MADV_WIPEONFORK, MADV_DOFORK, MADV_KEEPONFORK},
                            call.integer(2)) != 0;
}

bool follow(const Syscall& call, long result, std::uint64_t file) {
  if (call.number == SYS_brk) return false;
  const std::lock_guard guard(lock);
  if (table == nullptr) table = new std::vector<Area>;
  if (call.number == SYS_mmap) return follow_mmap(call, static_cast<Address>(result), file);
  const Address begin = call.size(0) / page_size * page_size;
  const Address end = round_up(call.size(0) + call.size(1), page_size);
  // These leave the old mapping as it is, and one of no size is there to be doubled.
  const bool copies =
      call.number == SYS_mremap && (begin == end || (call.integer(3) & MREMAP_DONTUNMAP) != 0);
  std::vector<Area> touched = copies ? parts_between(begin, begin + page_size) : take(begin, end);
  if (call.number == SYS_munmap) return !touched.empty();
  if (call.number == SYS_mremap) {
    const auto start = static_cast<Address>(result);
    const Address new_end = round_up(start + call.size(2), page_size);
    const bool replaces = !take(start, new_end).empty();
    if (touched.empty()) return replaces;
    // The kernel moves only what is all of one kind.
    touched.front().begin = start;
    touched.front().end = new_end;
    put(touched.front());
    return true;
  }
  if (is_lasting_advice(call)) fill_gaps(touched, begin, end);
  for (Area& area : touched) {
    if (call.number == SYS_mprotect) area.protection = call.integer(2);
    const int advice = call.number == SYS_madvise ? call.integer(2) : MADV_NORMAL;
    if (advice == MADV_DONTFORK || advice == MADV_DOFORK) area.is_left_out = advice == MADV_DONTFORK;
    if (advice == MADV_WIPEONFORK || advice == MADV_KEEPONFORK) area.is_wiped = advice == MADV_WIPEONFORK;
    put(area);
    order_atomics_for(area);
  }
  return !touched.empty();
}

std::vector<Area> all() {
  const std::lock_guard guard(lock);
  return table == nullptr ? std::vector<Area>() : *table;
}

std::vector<Area> within(Address begin, Address end) {
  const std::lock_guard guard(lock);
  return parts_between(begin, end);
}

Address common_name(Address address) {
  const std::lock_guard guard(lock);
  if (table == nullptr) return 0;
  const auto area = std::ranges::upper_bound(*table, address, {}, &Area::end);
  if (area == table->end() || area->begin > address || !area->is_shared) return 0;
  const std::uint64_t offset = area->offset + (address - area->begin);
  // The next bit stays clear, so that no range wraps around.
  return Address{1} << 63U | key_of(area->memory, offset >> 32U) >> 34U << 32U |
         static_cast<std::uint32_t>(offset);
}

std::uint32_t view_generation() { return generation.load(std::memory_order_relaxed); }

void expect_new_views() {
  if (generation != 0) ++generation;
}

void forked() {
  lock.reset();
  if (table == nullptr) return;
  // The kernel has not followed that advice if this is the copy of a copy.
  for (const Area& area : *table) {
    if (area.is_left_out || area.is_wiped)
      kernel::call(area.is_left_out ? SYS_munmap : SYS_madvise, area.begin, area.size(), MADV_DONTNEED);
  }
  std::erase_if(*table, [](const Area& area) { return area.is_left_out; });
  std::ranges::for_each(*table, order_atomics_for);
}

}  // namespace retread::areas
