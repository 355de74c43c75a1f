// The kernel's asynchronous input and output.
//
// The kernel fills a buffer at a time of its own, but the program may look only once io_getevents has told it
// so. The data is logged there. libaio and others read the ring of completions without a call, if they find
// one at the address that names a context. So the program gets other names, which lead to zeros.
#pragma once

#include "recorder/in_process/recorder.h"

namespace retread::async_io {

constexpr bool is_its_call(long number) {
  return (number >= SYS_io_setup && number <= SYS_io_cancel) || number == SYS_io_pgetevents;
}

// The call to hand to the kernel.
Syscall translated(const Syscall& call);
// Before a call. Another thread may see a request completed before io_submit has returned.
void note_requests(const Syscall& call);
// After it. Adds what completed reads have brought to the thread's event, and returns the program's result.
long follow(Thread& thread, const Syscall& call, long result);

}  // namespace retread::async_io
