#include "constraints/rollback/in_process/snapshot_memory.h"

#include <fcntl.h>
#include <sys/mman.h>
#include <sys/uio.h>

#include <algorithm>
#include <cerrno>
#include <charconv>

#include "runtime/base/private_memory.h"
#include "runtime/runtime.h"

namespace retread {
namespace {

using areas::Area;

Text list_mappings() {
  Text list;
  const kernel::Descriptor file(kernel::call(SYS_open, "/proc/self/maps", O_RDONLY | O_CLOEXEC));
  std::array<char, page_size> part{};
  for (long size = 0; (size = kernel::call(SYS_read, file.get(), part.data(), part.size())) > 0;)
    list << std::string_view(part.data(), static_cast<std::size_t>(size));
  return list;
}

std::string_view take_until(std::string_view& text, char separator) {
  const std::string_view taken(text.data(), std::min(text.find(separator), text.size()));
  text.remove_prefix(std::min(taken.size() + 1, text.size()));
  return taken;
}

std::uint64_t number_in(std::string_view digits, int base) {
  std::uint64_t number = 0;
  std::from_chars(digits.begin(), digits.end(), number, base);
  return number;
}

// Its code cache does not count.
bool is_in_module(Address address) {
  const Module* module = module_at(address);
  return module != nullptr && address >= module->begin && address < module->end;
}

bool make_own(const Area& area) {
  void* copy = private_memory::map(area.size());
  if (copy == nullptr) return false;
  // Through the kernel, which stops without a signal at the end of a file, or at a page that cannot be read.
  const long self = kernel::call(SYS_getpid);
  for (std::size_t done = 0; done < area.size();) {
    const iovec to{pointer_to(address_of(copy) + done), area.size() - done};
    const iovec from{pointer_to(area.begin + done), area.size() - done};
    const long copied = kernel::call(SYS_process_vm_readv, self, &to, 1, &from, 1, 0);
    if (copied < 0 && copied != -EFAULT) return false;
    if (copied <= 0) break;
    done += static_cast<std::size_t>(copied);
  }
  return kernel::call(SYS_mprotect, copy, area.size(), area.protection) == 0 &&
         !kernel::failed(kernel::call(SYS_mremap, copy, area.size(), area.size(),
                                      MREMAP_MAYMOVE | MREMAP_FIXED, area.begin));
}

}  // namespace

std::size_t SnapshotMemory::writable_shared_size() {
  std::size_t size = 0;
  for (const Area& area : areas::all())
    size += area.is_shared && (area.protection & PROT_WRITE) != 0 ? area.size() : 0;
  return size;
}

void SnapshotMemory::heed_advice_on_forks(bool heeds) {
  for (const Area& area : areas::all()) {
    if (area.is_left_out)
      kernel::call(SYS_madvise, area.begin, area.size(), heeds ? MADV_DONTFORK : MADV_DOFORK);
    if (area.is_wiped)
      kernel::call(SYS_madvise, area.begin, area.size(), heeds ? MADV_WIPEONFORK : MADV_KEEPONFORK);
  }
}

bool SnapshotMemory::detach() {
  return std::ranges::all_of(areas::all(), [](const Area& area) {
    return !area.is_shared || ((area.protection & PROT_WRITE) == 0 && area.size() > largest_copy) ||
           make_own(area);
  });
}

bool SnapshotMemory::settle() {
  const Text list = list_mappings();
  for (std::string_view rest = list.view(); !rest.empty();) {
    std::string_view line = take_until(rest, '\n');
    Area area{number_in(take_until(line, '-'), 16), number_in(take_until(line, ' '), 16)};
    const std::string_view rights = take_until(line, ' ');
    take_until(line, ' ');
    take_until(line, ' ');
    if (number_in(take_until(line, ' '), 10) == 0 && !rights.ends_with('s')) continue;
    area.protection = (rights[0] == 'r' ? PROT_READ : 0) | (rights[1] == 'w' ? PROT_WRITE : 0) |
                      (rights[2] == 'x' ? PROT_EXEC : 0);
    const bool is_shared = rights.ends_with('s');
    if (is_shared && private_memory::contains(area.begin)) {
      if (area.begin == address_of(runtime.session)) session_ = area;
      kernel::call(SYS_munmap, area.begin, area.size());
    } else if (line.ends_with(" (deleted)") || (is_shared && rights[1] == 'w') ||
               (area.size() <= largest_copy && !is_in_module(area.begin))) {
      if (!make_own(area)) return false;
    }
  }
  return session_.size() != 0;
}

bool SnapshotMemory::map_live_session(int descriptor) const {
  return !kernel::failed(kernel::call(SYS_mmap, session_.begin, session_.size(), session_.protection,
                                      MAP_SHARED | MAP_FIXED, descriptor, 0));
}

}  // namespace retread
