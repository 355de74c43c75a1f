// A failed assertion is noticed before its message is printed, which nothing could take back.
#include "runtime/runtime.h"
#include "runtime/wrappers/real.h"

// NOLINTNEXTLINE(*-reserved-identifier,*-identifier-naming,readability-inconsistent-declaration-parameter-name)
RETREAD_EXPORT void __assert_fail(const char* assertion, const char* file, unsigned line,
                                  const char* function) noexcept {
  if (retread::Thread* thread = retread::current_thread) retread::runtime.lifecycle->about_to_abort(*thread);
  retread::real::__assert_fail(assertion, file, line, function);
  __builtin_unreachable();
}
