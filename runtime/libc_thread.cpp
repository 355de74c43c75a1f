#include "runtime/libc_thread.h"

#include <dlfcn.h>
#include <sys/rseq.h>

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

bool is_own(Address address) { return address - self() < block_size; }

void disable_rseq() {
  constexpr std::size_t registered_size = 32;
  const auto* offset = static_cast<const Address*>(dlsym(RTLD_DEFAULT, "__rseq_offset"));
  if (offset == nullptr) return;
  auto* area = pointer_to<rseq>(self() + *offset);
  kernel::call(SYS_rseq, area, registered_size, RSEQ_FLAG_UNREGISTER, RSEQ_SIG);
  area->cpu_id = static_cast<std::uint32_t>(RSEQ_CPU_ID_REGISTRATION_FAILED);
}

bool holds_robust_mutex() { return robust_head().list.next != &robust_head().list; }

void abandon_robust_mutexes() {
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
