#include "runtime/base/private_memory.h"

#include <sys/mman.h>

#include <algorithm>
#include <array>
#include <bit>

#include "runtime/base/check.h"

namespace retread::private_memory {
namespace {

struct alignas(16) Header {
  std::size_t size;  // of the whole block
  Header* next_free;
};

constexpr std::size_t largest_pooled = std::size_t{64} << 10;
constexpr std::size_t slab_size = std::size_t{1} << 20;

constinit std::atomic<Address> next_address{region_start};
constinit Lock pool_lock;
constinit std::array<Header*, std::bit_width(largest_pooled)> free_lists{};
constinit std::byte* slab = nullptr;
constinit std::size_t slab_left = 0;

Header* take_pooled(std::size_t size) {
  const std::lock_guard guard(pool_lock);
  Header*& list = free_lists[std::countr_zero(size)];
  if (Header* header = list) {
    list = header->next_free;
    return header;
  }
  if (slab_left < size) {
    slab = static_cast<std::byte*>(map(slab_size));
    if (slab == nullptr) return nullptr;
    slab_left = slab_size;
  }
  slab_left -= size;
  return reinterpret_cast<Header*>(slab + slab_left);
}

}  // namespace

Address reserve(std::size_t size) { return next_address.fetch_add(round_up(size, page_size)); }

void* map(std::size_t size) {
  const long result = kernel::call(SYS_mmap, reserve(size), size, PROT_READ | PROT_WRITE,
                                   MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
  return kernel::failed(result) ? nullptr : pointer_to(result);
}

void unmap(void* pages, std::size_t size) { kernel::call(SYS_munmap, pages, size); }

void* allocate(std::size_t size) {
  std::size_t total = size + sizeof(Header);
  const bool pooled = total <= largest_pooled;
  if (pooled) total = std::bit_ceil(total);
  Header* header = pooled ? take_pooled(total) : static_cast<Header*>(map(total));
  RETREAD_CHECK(header != nullptr);
  header->size = total;
  return header + 1;
}

void release(void* block) {
  if (block == nullptr) return;
  Header* header = static_cast<Header*>(block) - 1;
  if (header->size > largest_pooled) return unmap(header, header->size);
  const std::lock_guard guard(pool_lock);
  Header*& list = free_lists[std::countr_zero(header->size)];
  header->next_free = list;
  list = header;
}

Lock& allocator_lock() { return pool_lock; }

}  // namespace retread::private_memory
