#include "recorder/in_process/checks.h"

#define XXH_INLINE_ALL
#define XXH_NO_XXH3
#include <sys/auxv.h>
#include <xxhash.h>

#include <bit>

#include "runtime/base/kernel.h"
#include "runtime/libc_thread.h"
#include "runtime/runtime.h"

namespace retread {

std::int64_t hash_of_arguments(const SyscallInfo* info, const Syscall& call) {
  // The upper half of an int argument is undefined. Thirteen bits make a two-byte varint.
  constexpr unsigned bits = 13;
  if (info == nullptr || (runtime.session->origin.is_version_3 && !has_arguments_in_version_3(*info)))
    return 0;
  std::uint32_t hash = 0;
  for (std::size_t i = 0; i < info->arguments; ++i) {
    hash = (std::rotl(hash, 16) ^ static_cast<std::uint32_t>(call.arguments[i])) * 0x9e37'79b1U;
  }
  return hash >> (32 - bits);
}

std::uint64_t digest_of(std::span<const Span> memory) {
  std::uint64_t digest = 0;
  for (const Span span : memory) digest = XXH64(pointer_to(span.address), span.size, digest);
  return digest;
}

bool is_part_of_waiting(const Syscall& call) {
  // The handler of a cancellation asks for the process's id.
  return call.number == SYS_futex || call.number == SYS_clock_gettime || call.number == SYS_sched_yield ||
         call.number == SYS_getpid;
}

StartLayout start_layout() {
  constexpr std::size_t random_size = 16;
  return {libc_thread::self(),
          static_cast<Address>(kernel::call(SYS_brk, 0)),
          {getauxval(AT_RANDOM), random_size}};
}

}  // namespace retread
