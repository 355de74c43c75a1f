#include "tests/probes/harness/emulation.h"

#include <cpuid.h>

#include "runtime/base/check.h"
#include "runtime/base/kernel.h"
#include "runtime/probes/module.h"

namespace retread::test {
namespace {

Address emulate_syscall(Registers& registers) {
  if (registers.rax == SYS_clone || registers.rax == SYS_clone3 || registers.rax == SYS_vfork) {
    const Address resume = copy_of(registers.next_pc);
    RETREAD_CHECK(resume != 0);
    return resume;
  }
  registers.rax = kernel::call(static_cast<long>(registers.rax), registers.rdi, registers.rsi, registers.rdx,
                               registers.r10, registers.r8, registers.r9);
  return 0;
}

void emulate_cpuid(Registers& registers) {
  unsigned a = 0;
  unsigned b = 0;
  unsigned c = 0;
  unsigned d = 0;
  __cpuid_count(static_cast<unsigned>(registers.rax), static_cast<unsigned>(registers.rcx), a, b, c, d);
  registers.rax = a;
  registers.rbx = b;
  registers.rcx = c;
  registers.rdx = d;
}

}  // namespace

Address emulate(const Probe& probe, Registers& registers) {
  constexpr std::uint64_t carry_flag = 1;
  const std::uint64_t time = probe.kind == ProbeKind::range ? 0 : __builtin_ia32_rdtsc();
  switch (probe.kind) {
    case ProbeKind::syscall:
      return emulate_syscall(registers);
    case ProbeKind::rdtscp:
      registers.rcx = 0;
      [[fallthrough]];
    case ProbeKind::rdtsc:
      registers.rax = time & UINT32_MAX;
      registers.rdx = time >> 32U;
      break;
    case ProbeKind::rdrand:
      (&registers.rax)[probe.detail] = probe.size == 8 ? time : time & UINT32_MAX;
      registers.flags |= carry_flag;
      break;
    case ProbeKind::cpuid:
      emulate_cpuid(registers);
      break;
    default:
      break;
  }
  return 0;
}

}  // namespace retread::test
