#include "runtime/libc_thread.h"

#include <dlfcn.h>
#include <sys/rseq.h>

#include "runtime/base/check.h"
#include "runtime/base/kernel.h"

namespace retread::libc_thread {
namespace {

constinit std::size_t id_offset = 0;
constinit std::size_t block_size = 0;
constinit Address cache_lock = 0;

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
  block_size = *pointer_to<const std::uint32_t>(published("_thread_db_sizeof_pthread"));
  // The lock follows three lists of stacks, the cache's size and the stack in flight.
  constexpr std::size_t past_first_list = 8 * sizeof(Address);
  cache_lock =
      published("_rtld_global") + offset_of("_thread_db_rtld_global__dl_stack_used") + past_first_list;
}

Address stack_cache_lock() { return cache_lock; }

bool is_own(Address address) { return address - self() < block_size; }

int* id_word(Address thread) { return pointer_to<int>(thread + id_offset); }

void disable_rseq() {
  constexpr std::size_t registered_size = 32;
  const auto* offset = static_cast<const Address*>(dlsym(RTLD_DEFAULT, "__rseq_offset"));
  if (offset == nullptr) return;
  auto* area = pointer_to<rseq>(self() + *offset);
  kernel::call(SYS_rseq, area, registered_size, RSEQ_FLAG_UNREGISTER, RSEQ_SIG);
  area->cpu_id = static_cast<std::uint32_t>(RSEQ_CPU_ID_REGISTRATION_FAILED);
}

bool holds_robust_mutex() {
  robust_list_head* head = nullptr;
  std::size_t size = 0;
  kernel::call(SYS_get_robust_list, 0, &head, &size);
  return head != nullptr && head->list.next != &head->list;
}

}  // namespace retread::libc_thread
