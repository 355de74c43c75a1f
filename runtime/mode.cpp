#include "runtime/mode.h"

#include "runtime/base/lock.h"
#include "runtime/runtime.h"
#include "runtime/vdso.h"

namespace retread {

Module* Lifecycle::admit_module(Thread& /*thread*/, Address elf_header, std::string_view path,
                                bool is_program) {
  Module* module = add_module(elf_header, path, is_program);
  if (module == nullptr || reserve_window(*module, 0) != 0) return module;
  remove_module(*module);
  return nullptr;
}

long Inputs::syscall(Thread& thread, Syscall& call) {
  for (;;) {
    const long result = perform(thread, call);
    if (result != restart_syscall) return result;
    runtime.signals->handle_signals(thread, Moment::before_event, {.registers = call.registers});
  }
}

std::int64_t Inputs::read_clock(Thread& /*thread*/, clockid_t clock) { return read_real_clock(clock); }

std::uint64_t Ordering::load(Thread& /*thread*/, Address address, std::size_t size) {
  return read_word(address, size);
}

int Ordering::sync(Thread& /*thread*/, const SyncCall& /*call*/, const RealCall& real) { return real(); }

void Ordering::lock_heap(Thread& /*thread*/, Lock& lock) { lock.lock(); }

void SignalTiming::handle_signals(Thread& thread, Moment moment, const SignalContext& interrupted) {
  while (thread.held.number != 0) deliver_held(thread, moment, interrupted);
}

void SignalTiming::handle_fault(Thread& thread, const siginfo_t& info, const SignalContext& interrupted) {
  deliver(thread, info, Moment::fault, interrupted.mask(), interrupted);
}

std::int64_t Stalling::now() { return read_real_clock(CLOCK_MONOTONIC); }

void Lifecycle::give_up(Thread& /*thread*/, const Text& reason) { report(MessageKind::warning, reason); }

void write_word(Address address, std::size_t size, std::uint64_t value) {
  switch (size) {
    case 1:
      *pointer_to<volatile std::uint8_t>(address) = static_cast<std::uint8_t>(value);
      break;
    case 2:
      *pointer_to<volatile std::uint16_t>(address) = static_cast<std::uint16_t>(value);
      break;
    case 4:
      *pointer_to<volatile std::uint32_t>(address) = static_cast<std::uint32_t>(value);
      break;
    default:
      *pointer_to<volatile std::uint64_t>(address) = value;
  }
}

}  // namespace retread
