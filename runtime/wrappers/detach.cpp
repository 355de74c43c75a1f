// Tells the runtime while a thread is being detached. runtime/libc_thread.h says why.
#include "runtime/libc_thread.h"
#include "runtime/wrappers/real.h"

using namespace retread;

// NOLINTNEXTLINE(readability-inconsistent-declaration-parameter-name)
RETREAD_EXPORT int pthread_detach(pthread_t thread) noexcept {
  ++libc_thread::detaches_under_way;
  const int result = real::pthread_detach(thread);
  --libc_thread::detaches_under_way;
  return result;
}
