// Clocks that never enter the kernel.
#pragma once

#include <cstdint>
#include <ctime>

namespace retread {

// Points libc's clock_gettime at the mode, and makes its other vDSO calls real system calls.
void divert_vdso();

// Nanoseconds, or a negated errno value.
std::int64_t read_real_clock(clockid_t clock);
// The same as the program sees it.
std::int64_t read_program_clock(clockid_t clock);

}  // namespace retread
