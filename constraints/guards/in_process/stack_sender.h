// Copies the top of a thread's stack to the `retread` process, which unwinds it there. That keeps an unwinder
// out of the program, and works even if the program dies a moment later.
#pragma once

#include "constraints/guards/in_process/worker.h"
#include "runtime/base/mailbox.h"

namespace retread {

// Once, in the process that announces its modules.
void prepare_to_send_stacks();

// `worker` stands for the calling thread.
void send_stack(const Worker& worker, Mailbox& mailbox);

}  // namespace retread
