// The two clocks that the loader binds straight to the vDSO, past libc.
#include "runtime/runtime.h"
#include "runtime/vdso.h"
#include "runtime/wrappers/real.h"

using namespace retread;

namespace {

bool diverted() { return current_thread != nullptr && runtime.session->activity != Activity::run; }

}  // namespace

// NOLINTBEGIN(readability-inconsistent-declaration-parameter-name)

RETREAD_EXPORT time_t time(time_t* result) noexcept {
  return diverted() ? program_time(result) : real::time(result);
}

// Under another name, because libc's declaration lets the compiler assume that `result` is not null.
RETREAD_EXPORT int get_time_of_day(timeval* result, struct timezone* zone) asm("gettimeofday");

int get_time_of_day(timeval* result, struct timezone* zone) {
  return diverted() ? program_time_of_day(result, zone) : real::gettimeofday(result, zone);
}

// NOLINTEND(readability-inconsistent-declaration-parameter-name)
