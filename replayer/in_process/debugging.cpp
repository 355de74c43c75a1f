#include "replayer/in_process/debugging.h"

#include <utility>

#include "replayer/in_process/replay_part.h"
#include "runtime/runtime.h"
#include "runtime/ticking/ticks.h"

namespace retread {
namespace {

bool is_debugged() {
  const Debugging& debugging = replay_part(*runtime.session).debugging;
  return debugging.wanted && debugging.process == runtime.process.link.process;
}

}  // namespace

void await_debugger() {
  if (!is_debugged() || ticks::ticker->traced) return;
  Debugging& debugging = replay_part(*runtime.session).debugging;
  debugging.process_id = static_cast<std::uint32_t>(kernel::call(SYS_getpid));
  kernel::futex_wake(debugging.process_id, 1, kernel::Sharing::processes);
  while (debugging.attached == 0)
    kernel::futex_wait(debugging.attached, 0, kernel::no_timeout, kernel::Sharing::processes);
  ticks::ticker->traced = true;
  ticks::notify({Notice::Kind::start});
}

bool ends_for_the_first_time() {
  return !is_debugged() || !std::exchange(replay_part(*runtime.session).debugging.has_ended, true);
}

}  // namespace retread
