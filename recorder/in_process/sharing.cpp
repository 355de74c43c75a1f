#include "recorder/in_process/sharing.h"

#include <sys/mman.h>

#include "recorder/in_process/recorder_part.h"
#include "runtime/runtime.h"

namespace retread::sharing {
namespace {

enum class Use { views, views_and_writes, writes, inherits };

// An entry of Sharing::files has the upper half of a file's identity, the first process to view it, and
// these.
constexpr std::uint64_t is_written = 1;
constexpr std::uint64_t has_second_user = 2;
constexpr std::uint64_t process_bits = 0xffff'fffc;
constexpr std::uint64_t file_bits = ~std::uint64_t{0xffff'ffff};

Sharing& state() { return recorder_part(*runtime.session).sharing; }

// A file takes the entry of another with the same hash. Returns whether it has one.
bool note_use(std::uint64_t file, Use use) {
  std::atomic<std::uint64_t>& entry = state().files[file % state().files.size()];
  const std::uint64_t own = (file & file_bits) | (runtime.process.link.process << 2U & process_bits);
  std::uint64_t seen = entry;
  std::uint64_t changed = 0;
  do {
    const bool is_known = (seen & file_bits) == (file & file_bits);
    if (!is_known && use == Use::writes) return false;
    changed = is_known ? seen : own;
    if (use == Use::inherits || ((changed ^ own) & process_bits) != 0) changed |= has_second_user;
    if (use == Use::writes || use == Use::views_and_writes) changed |= is_written;
  } while (changed != seen && !entry.compare_exchange_weak(seen, changed));
  if ((changed & is_written) != 0 && (changed & has_second_user) != 0) state().has_been_seen = true;
  return true;
}

void cover(const areas::Area& area) {
  for (const Range& range : std::span(ranges).first(range_count)) {
    if (range.begin <= area.begin && area.end <= range.end) return;
  }
  const bool is_full = range_count == ranges.size();
  Range& range = is_full ? ranges.back() : ranges[range_count];
  range.begin = is_full ? std::min(range.begin.load(), area.begin) : area.begin;
  range.end = std::max(range.end.load(), area.end);
  if (!is_full) ++range_count;
}

bool is_wanted() { return recorder_part(*runtime.session).orders_processes; }

}  // namespace

void note_mapping(const areas::Area& area) {
  if (!area.is_shared || !is_wanted()) return;
  if (area.protection != PROT_READ) cover(area);
  if (area.file == 0) return;
  note_use(area.file, (area.protection & PROT_WRITE) != 0 ? Use::views_and_writes : Use::views);
  ++state().files_viewed;
}

void note_fork() {
  const bool is_kept = recorder_part(*runtime.session).events_path[0] != '\0' &&
                       !runtime.session->succession.armed && !runtime.session->relay.is_wanted;
  for (const areas::Area& area : is_wanted() || is_kept ? areas::all() : std::vector<areas::Area>()) {
    if (!area.is_shared) continue;
    if (is_wanted() && area.file != 0) note_use(area.file, Use::inherits);
    if (area.protection == PROT_READ) continue;
    if (!is_wanted()) {
      return report(
          MessageKind::warning,
          Text() << "a process shares memory with its child; the order of their accesses is not recorded");
    }
    state().has_been_seen = true;
  }
}

bool note_write(std::uint64_t file) { return is_wanted() && note_use(file, Use::writes); }

std::uint32_t view_generation() { return state().files_viewed.load(std::memory_order_relaxed); }

}  // namespace retread::sharing
