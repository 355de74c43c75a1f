#include "replayer/in_process/debugging.h"

#include <sys/mman.h>

#include <utility>
#include <vector>

#include "replayer/in_process/replay_part.h"
#include "runtime/runtime.h"
#include "runtime/ticking/ticks.h"

namespace retread {
namespace {

struct ForkAdvice {
  Address begin;
  Address end;
  bool is_left_out;  // or else wiped
};

constinit std::vector<ForkAdvice>* fork_advice = nullptr;

bool is_debugged() {
  const Debugging& debugging = replay_part(*runtime.session).debugging;
  return debugging.wanted && debugging.process == runtime.process.link.process;
}

void forget_advice(Address begin, Address end) {
  std::vector<ForkAdvice> rest;
  for (const ForkAdvice& old : *fork_advice) {
    if (old.begin < begin) rest.push_back({old.begin, std::min(old.end, begin), old.is_left_out});
    if (old.end > end) rest.push_back({std::max(old.begin, end), old.end, old.is_left_out});
  }
  fork_advice->swap(rest);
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

bool note_advice_on_forks(const Syscall& call) {
  const int advice = call.number == SYS_madvise ? call.integer(2) : MADV_NORMAL;
  const bool adds = advice == MADV_DONTFORK || advice == MADV_WIPEONFORK;
  const bool is_advice = adds || advice == MADV_DOFORK || advice == MADV_KEEPONFORK;
  if (!is_advice && (call.number != SYS_munmap || fork_advice == nullptr)) return false;
  if (fork_advice == nullptr) fork_advice = new std::vector<ForkAdvice>;
  const Address end = round_up(call.size(0) + call.size(1), page_size);
  forget_advice(call.size(0), end);
  if (adds) fork_advice->push_back({call.size(0), end, advice == MADV_DONTFORK});
  return is_advice;
}

void follow_advice_on_forks() {
  if (fork_advice == nullptr) return;
  for (const ForkAdvice& each : *fork_advice)
    kernel::call(each.is_left_out ? SYS_munmap : SYS_madvise, each.begin, each.end - each.begin,
                 MADV_DONTNEED);
  std::erase_if(*fork_advice, [](const ForkAdvice& each) { return each.is_left_out; });
}

}  // namespace retread
