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

// A larger file stays a file, and must be unchanged when the checkpoint is restored.
constexpr std::size_t largest_copied_file = std::size_t{64} << 20;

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

}  // namespace

bool SnapshotMemory::make_own(const Area& area) {
  void* copy = private_memory::map(area.size);
  if (copy == nullptr) return false;
  // Through the kernel, which stops without a signal at the end of a file, or at a page that cannot be read.
  const long self = kernel::call(SYS_getpid);
  for (std::size_t done = 0; done < area.size;) {
    const iovec to{pointer_to(address_of(copy) + done), area.size - done};
    const iovec from{pointer_to(area.begin + done), area.size - done};
    const long copied = kernel::call(SYS_process_vm_readv, self, &to, 1, &from, 1, 0);
    if (copied < 0 && copied != -EFAULT) return false;
    if (copied <= 0) break;
    done += static_cast<std::size_t>(copied);
  }
  return kernel::call(SYS_mprotect, copy, area.size, area.protection) == 0 &&
         !kernel::failed(
             kernel::call(SYS_mremap, copy, area.size, area.size, MREMAP_MAYMOVE | MREMAP_FIXED, area.begin));
}

bool SnapshotMemory::detach() {
  to_drop_.clear();
  to_copy_.clear();
  const Text list = list_mappings();
  for (std::string_view rest = list.view(); !rest.empty();) {
    std::string_view line = take_until(rest, '\n');
    Area area{number_in(take_until(line, '-'), 16)};
    area.size = number_in(take_until(line, ' '), 16) - area.begin;
    const std::string_view rights = take_until(line, ' ');
    take_until(line, ' ');
    take_until(line, ' ');
    if (number_in(take_until(line, ' '), 10) == 0 && !rights.ends_with('s')) continue;
    area.protection = (rights[0] == 'r' ? PROT_READ : 0) | (rights[1] == 'w' ? PROT_WRITE : 0) |
                      (rights[2] == 'x' ? PROT_EXEC : 0);
    const bool shared = rights.ends_with('s');
    const bool deleted = line.ends_with(" (deleted)");
    if (shared && private_memory::contains(area.begin)) {
      to_drop_.push_back(area);
      if (area.begin == address_of(runtime.session) && first_session_.size == 0) first_session_ = area;
    } else if (shared && (deleted || rights[1] == 'w')) {
      if (!make_own(area)) return false;
    } else if (deleted || (area.size <= largest_copied_file && !is_in_module(area.begin))) {
      to_copy_.push_back(area);
    }
  }
  return !to_drop_.empty();
}

bool SnapshotMemory::settle() {
  for (const Area& area : to_drop_) kernel::call(SYS_munmap, area.begin, area.size);
  return std::ranges::all_of(to_copy_, make_own);
}

bool SnapshotMemory::map_again(const Area& area, int descriptor) {
  return area.size == 0 || !kernel::failed(kernel::call(SYS_mmap, area.begin, area.size, area.protection,
                                                        MAP_SHARED | MAP_FIXED, descriptor, 0));
}

// The session has grown since, so it needs a new place. The enforcer still points into the old one.
bool SnapshotMemory::attach_session(int descriptor) const {
  Area area = first_session_;
  area.size = static_cast<std::size_t>(std::max(kernel::call(SYS_lseek, descriptor, 0, SEEK_END), 0L));
  area.begin = private_memory::reserve(area.size);
  runtime.session = pointer_to<Session>(area.begin);
  return area.size >= sizeof(Session) && map_again(area, descriptor) && map_again(first_session_, descriptor);
}

}  // namespace retread
