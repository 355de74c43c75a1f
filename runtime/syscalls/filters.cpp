#include "runtime/syscalls/filters.h"

#include <linux/audit.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <sys/prctl.h>

#include <algorithm>

#include "runtime/entry.h"
#include "runtime/runtime.h"

namespace retread {
namespace {

using Filter = std::vector<sock_filter>;

constexpr sock_filter load(std::size_t offset) {
  return {BPF_LD | BPF_W | BPF_ABS, 0, 0, static_cast<std::uint32_t>(offset)};
}

// Skips `if_true` or `if_false` instructions.
constexpr sock_filter compare(std::uint16_t relation, std::uint64_t value, std::uint8_t if_true,
                              std::uint8_t if_false) {
  return {static_cast<std::uint16_t>(BPF_JMP | relation | BPF_K), if_true, if_false,
          static_cast<std::uint32_t>(value)};
}

constexpr sock_filter decide(std::uint32_t action) { return {BPF_RET | BPF_K, 0, 0, action}; }

// A filter computes with 32 bits, so a range that crosses a multiple of 4 GiB takes two tests.
void allow_calls_from(Filter& filter, Address begin, Address end) {
  constexpr std::size_t low_half = offsetof(seccomp_data, instruction_pointer);
  for (Address last = 0; begin < end; begin = last + 1) {
    last = std::min(end - 1, begin | UINT32_MAX);
    filter.insert(filter.end(), {load(low_half + sizeof(std::uint32_t)), compare(BPF_JEQ, begin >> 32U, 0, 4),
                                 load(low_half), compare(BPF_JGE, begin, 0, 2), compare(BPF_JGT, last, 1, 0),
                                 decide(SECCOMP_RET_ALLOW)});
  }
}

Filter preamble() {
  const Address own_sites_end = address_of(retread_program_calls_begin);
  const Address own_sites_begin = address_of(retread_program_calls_end) + 1;
  Filter filter;
  allow_calls_from(filter, runtime_code()[0], own_sites_end);
  allow_calls_from(filter, own_sites_begin, runtime_code()[1]);
  // The runtime makes two calls of its own in the way that it makes the program's, so that a signal ends
  // them.
  Filter shared_site;
  allow_calls_from(shared_site, own_sites_end, own_sites_begin);
  filter.insert(filter.end(),
                {load(offsetof(seccomp_data, nr)), compare(BPF_JEQ, SYS_futex, 1, 0),
                 compare(BPF_JEQ, SYS_rt_sigprocmask, 0, static_cast<std::uint8_t>(shared_site.size()))});
  filter.insert(filter.end(), shared_site.begin(), shared_site.end());
  filter.push_back({BPF_LD | BPF_IMM, 0, 0, 0});  // as a filter begins
  return filter;
}

constexpr std::array strict_mode{load(offsetof(seccomp_data, arch)),
                                 compare(BPF_JEQ, AUDIT_ARCH_X86_64, 0, 5),
                                 load(offsetof(seccomp_data, nr)),
                                 compare(BPF_JEQ, SYS_read, 4, 0),
                                 compare(BPF_JEQ, SYS_write, 3, 0),
                                 compare(BPF_JEQ, SYS_exit, 2, 0),
                                 compare(BPF_JEQ, SYS_rt_sigreturn, 1, 0),
                                 decide(SECCOMP_RET_KILL_THREAD),
                                 decide(SECCOMP_RET_ALLOW)};

bool asks_for_strict_mode(const Syscall& call) {
  if (call.number == SYS_prctl) return call.size(1) == SECCOMP_MODE_STRICT;
  return call.integer(0) == SECCOMP_SET_MODE_STRICT && call.integer(1) == 0 && call.pointer(2) == nullptr;
}

bool may_be_fatal(const sock_filter& instruction) {
  if (BPF_CLASS(instruction.code) != BPF_RET) return false;
  const std::uint32_t action = instruction.k & SECCOMP_RET_ACTION_FULL;
  return BPF_RVAL(instruction.code) != BPF_K || action == SECCOMP_RET_KILL_PROCESS ||
         action == SECCOMP_RET_KILL_THREAD || action == SECCOMP_RET_TRAP;
}

// Most filters begin by killing a process that uses another processor's calls, which the runtime does not.
bool may_kill_runtime(std::span<const sock_filter> rules) {
  std::vector<bool> reached(rules.size() + UINT8_MAX + 1);
  reached[0] = true;
  for (std::size_t i = 0; i < rules.size(); ++i) {
    const sock_filter& rule = rules[i];
    if (!reached[i]) continue;
    if (may_be_fatal(rule)) return true;
    if (rule.code == (BPF_JMP | BPF_JA)) {
      reached[std::min(i + 1 + rule.k, rules.size())] = true;
    } else if (BPF_CLASS(rule.code) == BPF_JMP) {
      constexpr std::uint32_t x32_calls = 0x4000'0000;
      const bool is_native = rule.code == (BPF_JMP | BPF_JEQ | BPF_K) && rule.k == AUDIT_ARCH_X86_64;
      const bool is_x32 = rule.code == (BPF_JMP | BPF_JGE | BPF_K) && rule.k == x32_calls;
      if (!is_x32) reached[i + 1 + rule.jt] = true;
      if (!is_native) reached[i + 1 + rule.jf] = true;
    } else if (BPF_CLASS(rule.code) != BPF_RET) {
      reached[i + 1] = true;
    }
  }
  return false;
}

}  // namespace

bool installs_filter(const Syscall& call) {
  if (call.number == SYS_prctl && call.integer(0) != PR_SET_SECCOMP) return false;
  const bool filters = call.number == SYS_prctl ? call.size(1) == SECCOMP_MODE_FILTER
                                                : call.integer(0) == SECCOMP_SET_MODE_FILTER;
  // Libraries pass a null pointer to see from the error what the kernel can do.
  return asks_for_strict_mode(call) || (filters && call.pointer(2) != nullptr);
}

long install_filter(Thread& thread, const Syscall& call) {
  Syscall extended = call;
  std::span<const sock_filter> rules = strict_mode;
  if (asks_for_strict_mode(call)) {
    // That mode has no exceptions, so a filter stands in for it. Either rules out an execve.
    kernel::call(SYS_prctl, PR_SET_NO_NEW_PRIVS, 1);
    extended.number = SYS_seccomp;
    extended.arguments = {SECCOMP_SET_MODE_FILTER};
  } else {
    const auto& given = *call.pointer<const sock_fprog>(2);
    if (given.filter == nullptr || given.len == 0 || given.len > BPF_MAXINSNS)
      return enter_kernel(thread, call);
    rules = {given.filter, given.len};
  }
  Filter filter = preamble();
  filter.insert(filter.end(), rules.begin(), rules.end());
  const sock_fprog program{static_cast<unsigned short>(filter.size()), filter.data()};
  extended.arguments[2] = kernel::to_word(&program);
  const long result = enter_kernel(thread, extended);
  if (result >= 0 && may_kill_runtime(rules)) thread.process->has_fatal_filter = true;
  return result;
}

}  // namespace retread
