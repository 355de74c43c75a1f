#include "runtime/libc_thread.h"

#include <dlfcn.h>
#include <sys/rseq.h>

#include "runtime/base/check.h"
#include "runtime/base/kernel.h"

namespace retread::libc_thread {
namespace {

constinit std::size_t id_offset = 0;
constinit std::size_t block_size = 0;

}  // namespace

void find_layout() {
  struct FieldDescription {
    std::uint32_t bits, count, offset;
  };
  const auto* field = static_cast<const FieldDescription*>(dlsym(RTLD_NEXT, "_thread_db_pthread_tid"));
  const auto* size = static_cast<const std::uint32_t*>(dlsym(RTLD_NEXT, "_thread_db_sizeof_pthread"));
  RETREAD_CHECK(field != nullptr && size != nullptr);
  id_offset = field->offset;
  block_size = *size;
}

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
