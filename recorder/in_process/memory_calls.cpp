#include "recorder/in_process/memory_calls.h"

#include <fcntl.h>
#include <linux/fiemap.h>
#include <linux/fs.h>
#include <sys/mman.h>
#include <sys/shm.h>
#include <sys/stat.h>
#include <sys/uio.h>

#include <cstring>
#include <utility>

#include "events/base/flat_map.h"
#include "events/base/hash.h"
#include "recorder/in_process/file_views.h"
#include "recorder/in_process/recorder_part.h"
#include "recorder/in_process/sharing.h"
#include "recorder/in_process/syscall_effects.h"
#include "runtime/loader.h"
#include "runtime/runtime.h"

namespace retread {
namespace {

bool is_zeros(Bytes bytes) {
  return bytes[0] == 0 && std::memcmp(bytes.data(), bytes.data() + 1, bytes.size() - 1) == 0;
}

// Logs the contents of a view, as `read(buffer, distance from its start)` gives them. It may move that
// distance past a hole. Memory begins as zeros in a replay, so pages of those at either end of a piece are
// left out.
void copy_view(Thread& thread, Address address, std::size_t size, const auto& read) {
  constexpr std::size_t piece_size = std::size_t{1} << 20;
  constexpr std::size_t most_pieces = 2048;
  constexpr std::size_t largest_piece = std::size_t{64} << 20;
  std::vector<std::uint8_t> piece(std::min(size, std::clamp(size / most_pieces, piece_size, largest_piece)));
  for (std::size_t done = 0; done < size && journal_of(thread).writer.enabled();) {
    const long got = read(std::span(piece).first(std::min(piece.size(), size - done)), done);
    if (got <= 0) return;
    Bytes used = Bytes(piece).first(static_cast<std::size_t>(got));
    while (used.size() >= page_size && is_zeros(used.first(page_size))) used = used.subspan(page_size);
    while (used.size() >= page_size && is_zeros(used.last(page_size)))
      used = used.first(used.size() - page_size);
    if (!used.empty())
      add_memory(thread, address + done + static_cast<std::size_t>(used.data() - piece.data()), used);
    done += static_cast<std::size_t>(got);
  }
}

// Where the file's next data lies, as far as its file system tells. `lseek` would move the program's offset.
std::uint64_t next_data(int descriptor, std::uint64_t offset) {
  alignas(fiemap) std::array<std::byte, sizeof(fiemap) + sizeof(fiemap_extent)> room{};
  auto& map = *pointer_to<fiemap>(address_of(room.data()));
  map.fm_start = offset;
  map.fm_length = FIEMAP_MAX_OFFSET - offset;
  map.fm_extent_count = 1;
  if (kernel::call(SYS_ioctl, descriptor, FS_IOC_FIEMAP, &map) != 0) return offset;
  if (map.fm_mapped_extents == 0) return FIEMAP_MAX_OFFSET;
  return std::max<std::uint64_t>(offset, pointer_to<fiemap_extent>(address_of(&map + 1))->fe_logical);
}

// The pages may be unreadable, so they are copied from the file.
void copy_mapped_file(Thread& thread, const Syscall& call, Address address, const struct stat& status) {
  constexpr std::size_t block_size = 512;
  const auto file_size = static_cast<std::size_t>(status.st_size);
  const std::size_t start = call.size(5);
  const std::size_t size =
      std::min(round_up(call.size(1), page_size), file_size - std::min(file_size, start));
  const bool is_sparse = static_cast<std::size_t>(status.st_blocks) * block_size < file_size / 2;
  // Only files in memory have seals. They tell nothing of holes, but their count of blocks can be trusted.
  const bool counts_pages =
      is_sparse && !kernel::failed(kernel::call(SYS_fcntl, call.integer(4), F_GET_SEALS));
  std::size_t pages_left = static_cast<std::size_t>(status.st_blocks) * block_size / page_size;
  copy_view(thread, address, size, [&](std::span<std::uint8_t> piece, std::size_t& done) {
    if (counts_pages && pages_left == 0) return 0L;
    if (is_sparse) done = std::min(next_data(call.integer(4), start + done) - start, size);
    const long got = kernel::call(SYS_pread64, call.integer(4), piece.data(),
                                  std::min(piece.size(), size - done), start + done);
    for (long at = 0; counts_pages && pages_left != 0 && at < got; at += page_size)
      pages_left -= is_zeros(piece.subspan(at, std::min<std::size_t>(page_size, got - at))) ? 0 : 1;
    return got;
  });
}

// For pages that have come to show a file whose descriptor may be gone. The kernel stops at the file's end.
void copy_views_between(Thread& thread, Address begin, Address end, bool also_shared) {
  for (const areas::Area& area : areas::within(begin, round_up(end, page_size))) {
    if (!area.is_view || (area.is_shared && !also_shared)) continue;
    copy_view(thread, area.begin, area.size(), [&area](std::span<std::uint8_t> piece, std::size_t done) {
      const iovec to{piece.data(), piece.size()};
      const iovec from{pointer_to(area.begin + done), piece.size()};
      return kernel::call(SYS_process_vm_readv, kernel::call(SYS_gettid), &to, 1, &from, 1, 0);
    });
  }
}

// The loader maps its whole list of libraries for each dlopen, under its lock.
void copy_loaders_cache(Thread& thread, const Syscall& call, Address address, const struct stat& status) {
  static constinit std::uint64_t last_version = 0;
  static constinit std::optional<Blob> last_copy;
  const std::uint64_t version =
      key_of(status.st_dev, status.st_ino, status.st_ctim.tv_sec, status.st_ctim.tv_nsec, call.size(1));
  if (last_copy && version == last_version) return add_blob(thread, address, *last_copy);
  last_version = version;
  last_copy = add_memory(thread, address, {pointer_to<const std::uint8_t>(address), call.size(1)});
}

void describe_mapping(Thread& thread, const Syscall& call, Address address) {
  std::atomic<bool>& has_warned = recorder_part(*runtime.session).sharing.has_warned;
  const Text path = path_of_descriptor(call.integer(4));
  if (made_by_loader(call) && !path.view().ends_with(" (deleted)") &&
      !path.view().ends_with("/ld.so.cache")) {
    // A library is named, not copied; the manifest holds its identity.
    journal_of(thread).payload.add({ItemKind::path, 0, 0, bytes_of(path.view())});
    return;
  }
  struct stat status {};
  kernel::call(SYS_fstat, call.integer(4), &status);
  if (!S_ISREG(status.st_mode)) {
    if (path.view() != "/dev/zero") mark_unsupported(thread, Text() << "the mapping of " << path.view());
    return;
  }
  if ((call.integer(3) & MAP_SHARED) != 0 && (call.integer(2) & PROT_WRITE) != 0 &&
      !runtime.session->succession.armed && status.st_nlink != 0 && !has_warned.exchange(true)) {
    report(MessageKind::warning, Text()
                                     << path.view()
                                     << " is mapped as shared memory; what processes outside the recording "
                                        "write there is not recorded");
  }
  // Checkpoints let the start of the log go.
  const Succession& succession = runtime.session->succession;
  if (made_by_loader(call) && path.view().ends_with("/ld.so.cache") &&
      std::cmp_equal(call.size(1), status.st_size) && !succession.takes_checkpoints && !succession.armed &&
      journal_of(thread).writer.enabled())
    return copy_loaders_cache(thread, call, address, status);
  copy_mapped_file(thread, call, address, status);
}

void follow_memory_call(Thread& thread, const Syscall& call, long result, std::uint64_t file) {
  if (!areas::follow(call, result, file)) return;
  journal_of(thread).payload.add({ItemKind::lasting});
  const bool maps = call.number == SYS_mmap || call.number == SYS_mremap;
  const Address begin = maps ? static_cast<Address>(result) : call.size(0);
  if (maps || call.number == SYS_mprotect) {
    const Address end = round_up(begin + call.size(call.number == SYS_mremap ? 2 : 1), page_size);
    std::ranges::for_each(areas::within(begin, end), sharing::note_mapping);
  }
}

// To a replay a System V segment is one more file.
void describe_segment(Thread& thread, const Syscall& call, long result) {
  shmid_ds status{};
  if (kernel::failed(kernel::call(SYS_shmctl, call.integer(0), IPC_STAT, &status)))
    return mark_unsupported(thread, Text() << "the shared segment " << call.integer(0));
  const std::uint64_t file = hash_value(call.integer(0), 0) | 1U;
  journal_of(thread).payload.add({ItemKind::file, file, status.shm_segsz});
  follow_memory_call(thread, areas::as_plain_call(call, status.shm_segsz), result, file);
  // Reading would allocate the pages of a new one.
  const auto address = static_cast<Address>(result);
  if (status.shm_nattch != 1 || status.shm_dtime != 0)
    copy_views_between(thread, address, address + status.shm_segsz, true);
}

}  // namespace

void describe_memory_call(Thread& thread, const Syscall& call, long result) {
  if (call.number == SYS_shmat) return describe_segment(thread, call, result);
  const bool maps_file = call.number == SYS_mmap && (call.integer(3) & MAP_ANONYMOUS) == 0;
  const std::uint64_t file =
      maps_file && (call.integer(3) & MAP_SHARED) != 0 ? file_views::identity_of(call.integer(4)) : 0;
  if (file != 0) journal_of(thread).payload.add({ItemKind::file, file});
  follow_memory_call(thread, areas::as_plain_call(call, 0), result, file);
  const auto address = static_cast<Address>(result);
  if (maps_file) describe_mapping(thread, call, address);
  if (call.number == SYS_mremap)
    copy_views_between(thread, address + round_up(call.size(1), page_size), address + call.size(2), true);
  if (call.number == SYS_madvise && call.integer(2) == MADV_DONTNEED)
    copy_views_between(thread, call.size(0), call.size(0) + call.size(1), false);
}

}  // namespace retread
