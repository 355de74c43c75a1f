// The two things that a heap does which are events: taking its shared lock, and asking the kernel for memory.
// Without a thread, as before the runtime has started, they are done plainly.
#pragma once

#include <sys/mman.h>

#include <algorithm>

#include "runtime/heap.h"
#include "runtime/runtime.h"

namespace retread::heap {

class Visit {
 public:
  explicit Visit(Thread* thread) {
    if (thread == nullptr) {
      shared_lock().lock();
    } else {
      runtime.ordering->lock_heap(*thread, shared_lock());
    }
  }
  Visit(const Visit&) = delete;
  Visit& operator=(const Visit&) = delete;
  ~Visit() { shared_lock().unlock(); }
};

// Nothing on failure.
inline std::optional<Address> memory_call(Thread* thread, long number, std::array<std::size_t, 5> arguments) {
  Syscall call{.number = number};
  std::ranges::copy(arguments, call.arguments.begin());
  const auto [a, b, c, d, e, f] = call.arguments;
  const long result =
      thread == nullptr ? kernel::raw_call(number, a, b, c, d, e, f) : runtime.inputs->syscall(*thread, call);
  return kernel::failed(result) ? std::nullopt : std::optional(static_cast<Address>(result));
}

// Zero on failure.
inline Address map(Thread* thread, std::size_t size) {
  return memory_call(thread, SYS_mmap,
                     {0, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, SIZE_MAX})
      .value_or(0);
}

}  // namespace retread::heap
