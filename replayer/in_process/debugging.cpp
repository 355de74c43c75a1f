#include "replayer/in_process/debugging.h"

#include "replayer/in_process/replay_part.h"
#include "runtime/runtime.h"

namespace retread {
namespace {

bool is_debugged() {
  const Debugging& debugging = replay_part(*runtime.session).debugging;
  return debugging.wanted && debugging.process == runtime.process.link.process &&
         !current_thread->process->borrows_memory;
}

}  // namespace

void await_debugger() {
  if (!is_debugged()) return;
  Debugging& debugging = replay_part(*runtime.session).debugging;
  debugging.process_id = static_cast<std::uint32_t>(kernel::call(SYS_getpid));
  kernel::futex_wake(debugging.process_id, 1, kernel::Sharing::processes);
  while (debugging.attached == 0)
    kernel::futex_wait(debugging.attached, 0, kernel::no_timeout, kernel::Sharing::processes);
  stop_for_debugger(SIGTRAP);
}

void stop_for_debugger(int signal) {
  if (is_debugged() && replay_part(*runtime.session).debugging.attached != 0)
    asm volatile("int3" : : "a"(signal) : "memory");
}

void stop_if_asked(ThreadId thread, std::uint64_t event) {
  const Debugging& debugging = replay_part(*runtime.session).debugging;
  if (debugging.stop_thread == thread && debugging.stop_event == event) stop_for_debugger(SIGTRAP);
}

}  // namespace retread
