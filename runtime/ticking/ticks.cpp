#include "runtime/ticking/ticks.h"

#include <asm/prctl.h>
#include <sched.h>
#include <sys/mman.h>

#include <cstring>

#include "runtime/base/check.h"
#include "runtime/base/private_memory.h"
#include "runtime/runtime.h"
#include "runtime/syscalls/missed_calls.h"

namespace retread::ticks {
namespace {

// ticking.S counts on these.
static_assert(offsetof(Ticker, words.left) == 0 && offsetof(Ticker, own_stack) == 32 &&
              offsetof(Ticker, program_stack) == 40);

bool watched_memory_has_changed() {
  const auto& watched = *pointer_to<const WatchedMemory>(address_of(ticker + 1));
  const char* value = watched.values.data();
  for (const auto [address, size] : std::span(watched.ranges).first(ticker->watch_count)) {
    if (std::memcmp(pointer_to(address), value, size) != 0) return true;
    value += size;
  }
  return false;
}

// The debugger calls this on Ticker::own_stack, and puts the registers back at the breakpoint, which both
// processes come to. The copy is its tracee too.
[[noreturn]] void copy_process() {
  const long child = kernel::call(SYS_clone, CLONE_PARENT | CLONE_PTRACE | SIGCHLD, 0, 0, 0, 0);
  if (child == 0) stop_missed_calls(ticker->call_selector);
  for (;;) asm volatile("int3" : : "a"(child));
}

}  // namespace

void start() {
  constexpr std::size_t stack_size = std::size_t{64} << 10U;
  const Address memory = private_memory::reserve(ticking::filter + ticking::filter_size);
  const auto map = [](Address start, std::size_t size, int protection) {
    return !kernel::failed(
        kernel::call(SYS_mmap, start, size, protection, MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED, -1, 0));
  };
  // Only the debugger writes to the filter, so it takes addresses but hardly any memory.
  const Address stack = address_of(private_memory::map(stack_size));
  RETREAD_CHECK(stack != 0 && map(memory, ticking::guard, PROT_READ | PROT_WRITE) &&
                map(memory + ticking::filter, ticking::filter_size, PROT_READ));
  kernel::call(SYS_arch_prctl, ARCH_SET_GS, memory);
  // A snapshot would hold all of a large page for the sake of one byte.
  kernel::call(SYS_prctl, PR_SET_THP_DISABLE, 1, 0, 0, 0);
  ticker = pointer_to<Ticker>(memory);
  ticker->words.pulse = retread_pulse;
  ticker->own_stack = stack + stack_size;
  ticker->copy_process = address_of(copy_process);
  ticker->stop_at(UINT64_MAX);
}

void notify(Notice notice) {
  if (!active()) return;
  if (notice.kind == Notice::Kind::modules_changed) ++ticker->module_changes;
  ticker->notice = notice;
  retread_pulse();
  ticker->notice = {};
}

bool split(Notice notice) {
  const bool was_traced = ticker->traced;
  notify(notice);
  if (was_traced) return !ticker->traced;
  const long child = kernel::call(SYS_clone, SIGCHLD, 0, 0, 0, 0);
  if (child < 0)
    runtime.lifecycle->give_up(*current_thread, Text() << "cannot create a process (error " << -child << ")");
  return child == 0;
}

bool take_alarm(const SignalContext& interrupted) {
  if (!active()) return false;
  greg_t* registers = interrupted.context->uc_mcontext.gregs;
  registers[REG_CR2] = 0;  // the address at which a check has last faulted
  if (ticker->traced ? !std::exchange(ticker->rings, false) : ticker->words.left != 0) return false;
  if (!ticker->traced) ticker->stop_at(UINT64_MAX);
  if (*pointer_to<std::uint8_t>(interrupted.pc() - 1) == ticking::counts_in_rcx) {
    registers[REG_RCX] = static_cast<greg_t>(ticker->words.spare);
    registers[REG_RIP] += ticking::restoring_rcx;
  }
  ++registers[REG_RIP];
  return true;
}

}  // namespace retread::ticks

// The part of a pulse that is done aside, before its tick.
extern "C" [[gnu::used, gnu::visibility("hidden")]] void retread_prepare_pulse(void* /*argument*/) {
  retread::Ticker& ticker = *retread::ticks::ticker;
  ticker.last_pulse = ticker.now() + 1;
  if (!ticker.traced) return;
  const bool has_event =
      ticker.running->id == ticker.stop_thread && ticker.running->events >= ticker.stop_event;
  // What was readable may no longer be.
  const bool has_changed =
      (ticker.remapped && ticker.words.any_write != 0) || retread::ticks::watched_memory_has_changed();
  if (ticker.notice.kind != retread::Notice::Kind::none || has_event || has_changed) ticker.stop_at(0);
}
