// The kernel's functions that a program calls without entering the kernel.
#pragma once

#include <sys/time.h>

#include <cstdint>
#include <ctime>

namespace retread {

// Leads them to the mode, whether they are called by libc or directly.
void divert_vdso();

// Nanoseconds, or a negated errno value.
std::int64_t read_real_clock(clockid_t clock);

// These two as the program sees them.
time_t program_time(time_t* result);
int program_time_of_day(timeval* result, struct timezone* zone);

}  // namespace retread
