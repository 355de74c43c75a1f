#include "runtime/hooks.h"

#include <cpuid.h>
#include <x86intrin.h>

#include "events/probes/range.h"
#include "runtime/entry.h"
#include "runtime/libc_thread.h"
#include "runtime/lifetimes.h"
#include "runtime/runtime.h"
#include "runtime/side_stack.h"
#include "runtime/ticking/ticks.h"

namespace retread {
namespace {

AccessKind kind_of(const Probe& probe) {
  return (probe.flags & probe_writes) != 0 ? AccessKind::write : AccessKind::read;
}

bool serial() { return runtime.session->serial; }

bool watched(const Probe& probe) { return (probe.flags & probe_watched) != 0 && runtime.observer != nullptr; }

void note_if_unwatched(Thread& thread, Probe& probe, Address address) {
  if (serial() && runtime.observer != nullptr && !watched(probe)) {
    runtime.access_observer->unwatched_atomic(thread, probe, address);
  }
}

// The light hooks save all registers and call these, which follow the ordinary convention.

void ordered_before(Thread& thread, Address address, Probe& probe) {
  // A bad pointer must fault before any lock or turn is taken.
  read_word(address, probe.size);
  count_step(thread);
  thread.in_access = true;
  // An enforcer stalls before any lock is taken; in a replay, the access happens once it has had its turn.
  if (serial()) runtime.ordering->before_atomic(thread, probe, address);
  if (watched(probe)) runtime.access_observer->access(thread, probe, address, probe.size, AccessKind::write);
  note_if_unwatched(thread, probe, address);
  if (!serial()) runtime.ordering->before_atomic(thread, probe, address);
}

void ordered_after(Thread& thread, Address old_value, Probe& probe) {
  runtime.ordering->after_atomic(thread, probe, old_value);
  thread.in_access = false;
  back_to_program(thread);
}

void access(Thread& thread, Address address, Probe& probe) {
  count_step(thread);
  if (runtime.observer == nullptr) return;
  thread.in_access = !serial();
  runtime.access_observer->access(thread, probe, address, probe.size, kind_of(probe));
}

void access_done(Thread& thread, Address /*address*/, Probe& /*probe*/) { thread.in_access = false; }

void call(Thread& thread, Address sp, Probe& probe) { runtime.access_observer->call(thread, probe, sp); }

void returned(Thread& thread, Address sp, Probe& probe) {
  runtime.access_observer->returned(thread, probe, sp);
}

void loop(Thread& thread, Address /*address*/, Probe& probe) {
  count_step(thread);
  runtime.access_observer->loop(thread, probe);
}

void mark(Thread& thread, Address /*address*/, Probe& probe) { runtime.access_observer->mark(thread, probe); }

template <void (*handler)(Thread&, Address, Probe&)>
RETREAD_PROBE_HANDLER void light(Address address, Probe* probe) {
  if (Thread* thread = current_thread) handler(*thread, address, *probe);
}

template <void (*handler)(Thread&, Address, Probe&)>
RETREAD_PROBE_HANDLER void light_aside(Address address, Probe* probe) {
  if (Thread* thread = current_thread) aside(*thread, [=](Thread& own) { handler(own, address, *probe); });
}

RETREAD_PROBE_HANDLER void ignore(Address /*address*/, Probe* /*probe*/) {}

RETREAD_PROBE_HANDLER void only_count(Address /*address*/, Probe* /*probe*/) {
  if (Thread* thread = current_thread) count_step(*thread);
}

// From 2.41, glibc reads the cancellation word now whole and now by its first byte. Loads of one size can be
// left out of the log when they find the same again.
[[gnu::always_inline]] inline std::size_t size_to_load(Address address, const Probe& probe) {
  const bool widens = probe.size < sizeof(int) && address == libc_thread::cancellation_word() &&
                      !runtime.session->origin.is_version_3;
  return widens ? sizeof(int) : probe.size;
}

std::uint64_t load_in_order(Thread& thread, Address address, Probe& probe) {
  std::uint64_t value = 0;
  count_step(thread);
  if (serial()) value = runtime.ordering->load(thread, address, size_to_load(address, probe));
  if (serial() && watched(probe)) runtime.access_observer->loading(thread, value);
  if (watched(probe)) runtime.access_observer->access(thread, probe, address, probe.size, AccessKind::read);
  note_if_unwatched(thread, probe, address);
  if (!serial()) value = runtime.ordering->load(thread, address, size_to_load(address, probe));
  back_to_program(thread);
  return value;
}

RETREAD_PROBE_HANDLER std::uint64_t ordered_load(Address address, Probe* probe) {
  const std::uint64_t value = read_word(address, probe->size);
  Thread* thread = current_thread;
  if (thread == nullptr) return value;
  return aside(*thread, [=](Thread& own) { return load_in_order(own, address, *probe); });
}

void range(Thread& thread, const Registers& registers, Probe& probe) {
  count_step(thread);
  if (runtime.observer == nullptr && !runtime.watches_lifetimes) return;
  if (static_cast<RangeKind>(probe.detail) == RangeKind::hint) {
    if (runtime.observer != nullptr)
      runtime.access_observer->hint(thread, probe, registers.rdi, registers.rsi, registers.rdx);
    return;
  }
  const RangeAccesses accesses = range_accesses(probe, registers);
  for (const auto& part : {accesses.first, accesses.second}) {
    if (part.size == 0) continue;
    if (runtime.observer != nullptr)
      runtime.access_observer->access(thread, probe, part.address, part.size,
                                      part.writes ? AccessKind::write : AccessKind::read);
    if (runtime.watches_lifetimes) lifetimes::accessed(part.address, part.size, part.writes);
  }
}

std::uint64_t settle(ProbeKind kind, std::uint64_t actual) {
  Thread* thread = current_thread;
  if (thread == nullptr) return actual;
  const std::uint64_t result = runtime.inputs->instruction_result(*thread, kind, actual);
  back_to_program(*thread);
  return result;
}

void split(std::uint64_t value, std::uint64_t& low, std::uint64_t& high) {
  low = static_cast<std::uint32_t>(value);
  high = value >> 32U;
}

void emulate_cpuid(Registers& registers) {
  std::uint32_t a = 0;
  std::uint32_t b = 0;
  std::uint32_t c = 0;
  std::uint32_t d = 0;
  __cpuid_count(static_cast<std::uint32_t>(registers.rax), static_cast<std::uint32_t>(registers.rcx), a, b, c,
                d);
  split(settle(ProbeKind::cpuid, a | std::uint64_t{b} << 32U), registers.rax, registers.rbx);
  split(settle(ProbeKind::cpuid, c | std::uint64_t{d} << 32U), registers.rcx, registers.rdx);
}

// The kernel's generator stands in, which works where a replay's processor lacks the instruction.
void emulate_rdrand(Registers& registers, const Probe& probe) {
  constexpr std::uint64_t status_flags = 0x8d5;
  constexpr std::uint64_t carry_flag = 1;
  std::uint64_t value = 0;
  while (kernel::call(SYS_getrandom, &value, probe.size, 0) == -EINTR) {
  }
  value = settle(ProbeKind::rdrand, value);
  std::uint64_t& destination = pointer_to<std::uint64_t>(address_of(&registers))[probe.detail];
  destination = probe.size == 2 ? (destination & ~std::uint64_t{0xffff}) | value : value;
  registers.flags = (registers.flags & ~status_flags) | carry_flag;
}

void reach_turning_point(Registers& registers, Probe& probe) {
  constexpr std::uint64_t passes_for_a_call = 64;
  probe.count = passes_for_a_call;
  Thread* thread = current_thread;
  if (thread == nullptr) return;
  ++thread->turning_points;
  if (!runtime.ordering->turns_here(*thread)) return;
  settle(ProbeKind::turning_point, thread->turning_points);
  runtime.signals->handle_signals(*thread, Moment::after_event, {.registers = &registers});
}

[[gnu::noinline]] void emulate(Registers& registers, Probe& probe) {
  switch (probe.kind) {
    case ProbeKind::rdtscp: {
      unsigned processor = 0;
      __rdtscp(&processor);
      registers.rcx = settle(probe.kind, processor);
      [[fallthrough]];
    }
    case ProbeKind::rdtsc:
      return split(settle(ProbeKind::rdtsc, __rdtsc()), registers.rax, registers.rdx);
    case ProbeKind::rdrand:
      return emulate_rdrand(registers, probe);
    case ProbeKind::cpuid:
      return emulate_cpuid(registers);
    case ProbeKind::fence:
      std::atomic_thread_fence(std::memory_order_seq_cst);
      if (runtime.shares_alone) settle(ProbeKind::fence, 0);
      return;
    case ProbeKind::turning_point:
      return reach_turning_point(registers, probe);
    default:
      if (Thread* thread = current_thread) range(*thread, registers, probe);
  }
}

// For a thread that a signal's handler has sent elsewhere.
[[noreturn, gnu::noinline]] void leave_hook(Thread& thread, const Registers& changed) {
  Registers registers = changed;
  SideStack& stack = thread.side_stack;
  if (stack.contains(address_of(&registers)) && !stack.contains(address_of(&changed))) stack.is_free = true;
  ticks::notify({.kind = Notice::Kind::goes_to, .value = registers.next_pc});
  const Address copy = copy_of(registers.next_pc);
  retread_resume(&registers, copy != 0 ? copy : registers.next_pc);
}

[[gnu::always_inline]] inline void handle_registers(Registers& registers, Probe& probe) {
  probe.kind == ProbeKind::syscall ? dispatch_syscall(registers) : emulate(registers, probe);
}

}  // namespace

RETREAD_PROBE_HANDLER void steps_exhausted(Thread& thread) { runtime.ordering->steps_exhausted(thread); }

ProbeHooks default_hooks() {
  const bool observed = runtime.observer != nullptr;
  return {
      .with_registers = retread_with_registers,
      .ordered_before = light_aside<ordered_before>,
      .ordered_after = light_aside<ordered_after>,
      .ordered_load = ordered_load,
      .access = observed ? light<access> : only_count,
      .access_done = observed ? light<access_done> : ignore,
      .call = observed ? light<call> : ignore,
      .returned = observed ? light<returned> : ignore,
      .loop = observed ? light<loop> : only_count,
      .mark = observed ? light<mark> : ignore,
      .guard = runtime.enforcer != nullptr ? runtime.enforcer->hook() : ignore,
      .argument = ignore,
  };
}

void abandon_access(Thread& thread) {
  if (!thread.in_access) return;
  runtime.ordering->atomic_faulted(thread);
  thread.in_access = false;
}

}  // namespace retread

void retread_handle_registers(retread::Registers* registers, retread::Probe* probe) {
  using namespace retread;
  Thread* thread = current_thread;
  if (thread == nullptr) return handle_registers(*registers, *probe);
  aside(*thread, [=](Thread& own) {
    const std::pair place(registers->next_pc, registers->rsp);
    handle_registers(*registers, *probe);
    if (place != std::pair(registers->next_pc, registers->rsp)) leave_hook(own, *registers);
  });
}
