#include "constraints/enforcement/stub_code.h"

#include <sys/mman.h>

#include <atomic>
#include <initializer_list>

#include "runtime/base/kernel.h"
#include "runtime/probes/module.h"

namespace retread {
namespace {

constexpr Address longest_stubs = 256;  // of one instruction, together
constexpr Address load_probe_size = 7;
// Both take the operand [rip+distance] from the bytes that follow, and a hook may change the flags anyway.
constexpr std::uint8_t call_opcode = 0xff;
constexpr std::uint8_t test_opcode = 0x85;

bool code_is(Address code, std::initializer_list<std::uint8_t> bytes) {
  for (const std::uint8_t byte : bytes) {
    if (*pointer_to<const std::uint8_t>(code++) != byte) return false;
  }
  return true;
}

// lea rsi, [probe];  call [hook]
bool calls_hook_for(Address code, const Probe& probe) {
  struct [[gnu::packed, gnu::may_alias]] Distance {
    std::int32_t value;
  };
  return code_is(code, {0x48, 0x8d, 0x35}) && code_is(code + load_probe_size, {call_opcode, 0x15}) &&
         code + load_probe_size + pointer_to<Distance>(code + 3)->value == address_of(&probe);
}

void overwrite_code(Address place, std::uint8_t byte) {
  const Address page = place / page_size * page_size;
  if (kernel::failed(kernel::call(SYS_mprotect, page, page_size, PROT_READ | PROT_WRITE | PROT_EXEC))) return;
  std::atomic_ref(*pointer_to<std::uint8_t>(place)).store(byte);
  kernel::call(SYS_mprotect, page, page_size, PROT_READ | PROT_EXEC);
}

}  // namespace

void disarm_probe(const Probe& probe) {
  // A range probe must keep the flags, except before a direct call or jump, which alone have this length.
  constexpr std::uint32_t direct_call_size = 5;
  if (probe.kind == ProbeKind::range && probe.extent != direct_call_size) return;
  const Address original = module_of(probe)->base + probe.offset;
  const Address start = copy_of(original);
  for (Address code = start; start != 0 && code < start + longest_stubs; ++code) {
    if (!place_in_cache(code + load_probe_size + 1)) return;
    if (calls_hook_for(code, probe)) overwrite_code(code + load_probe_size, test_opcode);
  }
}

std::optional<Caller> frame_behind_stub(const Caller& stub, const Probe& probe) {
  constexpr Address red_zone = 128;
  Caller frame{module_of(probe)->base + probe.offset, stub.sp, stub.bp};
  // The stub restores the flags, then up to three registers, then the stack pointer.
  Address code = stub.pc;
  if (code_is(code, {0x04, 0x7f, 0x9e})) code += 3;
  for (int restored = 0; restored <= 3; ++restored) {
    const std::optional<CachePlace> place = place_in_cache(code);
    if (!place) return std::nullopt;
    if (place->exact || place->original != frame.pc) return frame;
    const auto* bytes = pointer_to<const std::uint8_t>(code);
    const bool pops = bytes[0] == 0x58 || bytes[0] == 0x5e || bytes[0] == 0x5f;
    const bool moves =
        (bytes[0] & 0xf8U) == 0x48 && (bytes[1] == 0x89 || bytes[1] == 0x8b) && bytes[2] >= 0xc0;
    if (!pops && !moves) break;
    code += pops ? 1 : 3;
    if (pops) frame.sp += sizeof(Address);
  }
  if (code_is(code, {0x48, 0x8d, 0xa4, 0x24, red_zone, 0, 0, 0})) frame.sp += red_zone;
  return frame;
}

}  // namespace retread
