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
  if (!diverted()) return real::time(result);
  const time_t seconds = read_program_clock(CLOCK_REALTIME_COARSE) / kernel::nanoseconds_per_second;
  if (result != nullptr) *result = seconds;
  return seconds;
}

// Under another name, because libc's declaration lets the compiler assume that `result` is not null.
RETREAD_EXPORT int get_time_of_day(timeval* result, struct timezone* zone) asm("gettimeofday");

int get_time_of_day(timeval* result, struct timezone* zone) {
  if (!diverted()) return real::gettimeofday(result, zone);
  const timespec now = kernel::to_timespec(read_program_clock(CLOCK_REALTIME));
  if (result != nullptr) *result = {now.tv_sec, now.tv_nsec / 1000};
  if (zone != nullptr) *zone = {};
  return 0;
}

// NOLINTEND(readability-inconsistent-declaration-parameter-name)
