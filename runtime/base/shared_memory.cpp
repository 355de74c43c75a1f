#include "runtime/base/shared_memory.h"

#include <fcntl.h>
#include <sys/mman.h>
#include <sys/shm.h>
#include <unistd.h>

#include <algorithm>

#include "runtime/base/kernel.h"
#include "runtime/base/private_memory.h"

namespace retread::shared_memory {
namespace {

// Negative if the name is a path.
int segment_id(const Text& name) {
  int id = 0;
  for (const char digit : name.view()) {
    if (digit < '0' || digit > '9') return -1;
    id = id * 10 + (digit - '0');
  }
  return id;
}

std::size_t segment_size(int id) {
  shmid_ds status{};
  return kernel::call(SYS_shmctl, id, IPC_STAT, &status) == 0 ? status.shm_segsz : 0;
}

std::span<std::byte> mapped(long address, std::size_t size) {
  if (kernel::failed(address)) return {};
  return {pointer_to<std::byte>(static_cast<Address>(address)), size};
}

}  // namespace

bool can_reach(const Text& name) {
  const int id = segment_id(name);
  return id >= 0 ? segment_size(id) != 0 : kernel::call(SYS_access, name.c_str(), F_OK) == 0;
}

std::span<std::byte> map(const Text& name) {
  if (const int id = segment_id(name); id >= 0) {
    const std::size_t size = segment_size(id);
    return mapped(kernel::call(SYS_shmat, id, private_memory::reserve(size), 0), size);
  }
  return map(kernel::Descriptor(kernel::call(SYS_open, name.c_str(), O_RDWR | O_CLOEXEC)).get());
}

std::span<std::byte> map(int descriptor) {
  const auto size = static_cast<std::size_t>(std::max(kernel::call(SYS_lseek, descriptor, 0, SEEK_END), 0L));
  return mapped(kernel::call(SYS_mmap, private_memory::reserve(size + headroom), size + headroom,
                             PROT_READ | PROT_WRITE, MAP_SHARED, descriptor, 0),
                size);
}

}  // namespace retread::shared_memory
