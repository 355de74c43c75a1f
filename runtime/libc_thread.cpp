#include "runtime/libc_thread.h"

#include <dlfcn.h>
#include <linux/rseq.h>
#include <sys/auxv.h>

#include <algorithm>
#include <cstring>
#include <span>

#include "runtime/base/check.h"
#include "runtime/base/kernel.h"

namespace retread::libc_thread {
namespace {

constinit std::size_t block_size = 0;
constinit Address cache_lock = 0;

const robust_list_head& robust_head() {
  return *pointer_to<robust_list_head>(self() + id_offset + from_id_to_robust_list);
}

Address published(const char* name) {
  const Address symbol = address_of(dlsym(RTLD_DEFAULT, name));
  RETREAD_CHECK(symbol != 0);
  return symbol;
}

std::size_t offset_of(const char* field) {
  struct Description {
    std::uint32_t bits, count, offset;
  };
  return pointer_to<const Description>(published(field))->offset;
}

std::uint64_t random_word(std::size_t index) {
  std::uint64_t word = 0;
  std::memcpy(&word, pointer_to(getauxval(AT_RANDOM) + index * sizeof word), sizeof word);
  return word;
}

}  // namespace

void find_layout() {
  id_offset = offset_of("_thread_db_pthread_tid");
  cancellation_offset = offset_of("_thread_db_pthread_cancelhandling");
  block_size = *pointer_to<const std::uint32_t>(published("_thread_db_sizeof_pthread"));
  // The lock follows three lists of stacks, the cache's size and the stack in flight.
  constexpr std::size_t past_first_list = 8 * sizeof(Address);
  cache_lock =
      published("_rtld_global") + offset_of("_thread_db_rtld_global__dl_stack_used") + past_first_list;
}

std::size_t tls_module_id_offset() { return offset_of("_thread_db_link_map_l_tls_modid"); }

Address stack_cache_lock() { return cache_lock; }

bool is_own(Address address) { return address - own_block() < block_size; }

// libc does not publish where it keeps that memory's start and size, but no other two neighbours in the
// control block describe a range that holds the stack and ends with the block.
Address stack_bottom(Address thread, Address top) {
  const std::span words(pointer_to<const Address>(thread), block_size / sizeof(Address));
  const auto found = std::ranges::adjacent_find(words, [&](Address start, Address size) {
    return start != 0 && start < top && start + size - (thread + block_size) < page_size;
  });
  return found != words.end() ? *found : top;
}

void renew_canary() {
  constexpr std::size_t offset = 0x28;
  *pointer_to<std::uint64_t>(self() + offset) = random_word(0) & ~std::uint64_t{0xff};
}

void renew_pointer_guard() {
  constexpr std::size_t offset = 0x30;
  *pointer_to<std::uint64_t>(self() + offset) = random_word(1);
}

void await_detaches() {
  if (detaches_under_way == 0) return;
  // The other thread may have been stopped there.
  const std::int64_t deadline = kernel::now() + kernel::nanoseconds_per_second;
  while (detaches_under_way != 0 && kernel::now() < deadline) kernel::sleep_for(1000);
}

void disable_rseq() {
  constexpr std::uint32_t signature = 0x5305'3053;
  constexpr std::uint32_t first_size = 32;
  const auto* offset = static_cast<const Address*>(dlsym(RTLD_DEFAULT, "__rseq_offset"));
  const auto* used_size = static_cast<const std::uint32_t*>(dlsym(RTLD_DEFAULT, "__rseq_size"));
  if (offset == nullptr || used_size == nullptr) return;
  auto* area = pointer_to<rseq>(self() + *offset);
  // The kernel wants the size that libc gave it, which is that of the fields in use or the next whole block.
  for (const std::size_t size :
       {std::size_t{std::max(*used_size, first_size)}, round_up(*used_size, first_size)}) {
    if (kernel::call(SYS_rseq, area, size, RSEQ_FLAG_UNREGISTER, signature) == 0) break;
  }
  area->cpu_id = static_cast<std::uint32_t>(RSEQ_CPU_ID_REGISTRATION_FAILED);
}

bool holds_robust_mutex() { return own_block() != 0 && robust_head().list.next != &robust_head().list; }

void abandon_robust_mutexes() {
  if (!holds_robust_mutex()) return;
  const robust_list_head& head = robust_head();
  // The low bit of a link says that the mutex has priority inheritance.
  const auto next_of = [](const robust_list& entry) {
    return pointer_to<robust_list>(address_of(entry.next) & ~1UL);
  };
  const robust_list* entry = next_of(head.list);
  for (int count = 0; entry != &head.list && entry != nullptr && count < ROBUST_LIST_LIMIT; ++count) {
    auto& word = *pointer_to<kernel::FutexWord>(address_of(entry) + static_cast<Address>(head.futex_offset));
    entry = next_of(*entry);
    word = (word & FUTEX_WAITERS) | FUTEX_OWNER_DIED;
  }
}

}  // namespace retread::libc_thread
