#include "rewriter/touches.h"

namespace retread::rewriter {
namespace {

Touches touches_of_string(const Instruction& instruction) {
  const std::string_view name = ZydisMnemonicGetString(instruction.mnemonic);
  const bool repeats = instruction.repeats || instruction.repeats_while_unequal;
  const bool writes = name.starts_with("movs") || name.starts_with("stos");
  Touches touches;
  if (!name.starts_with("stos") && !name.starts_with("scas"))
    touches.push_back({{.base = Register::rsi}, instruction.size, true, false, repeats});
  if (!name.starts_with("lods"))
    touches.push_back({{.base = Register::rdi}, instruction.size, !writes, writes, repeats});
  return touches;
}

}  // namespace

Touches touches_of(const Instruction& instruction) {
  if (instruction.is_string) return touches_of_string(instruction);
  constexpr std::uint8_t stack_slot = sizeof(std::uint64_t);
  Touches touches;
  if (instruction.accesses_memory())
    touches.push_back({instruction.memory, instruction.size, instruction.loads, instruction.stores});
  switch (instruction.mnemonic) {
    case ZYDIS_MNEMONIC_CALL:
    case ZYDIS_MNEMONIC_PUSH:
    case ZYDIS_MNEMONIC_PUSHFQ:
      touches.push_back({{.base = Register::rsp, .displacement = -stack_slot}, stack_slot, false, true});
      break;
    case ZYDIS_MNEMONIC_RET:
    case ZYDIS_MNEMONIC_POP:
    case ZYDIS_MNEMONIC_POPFQ:
      touches.push_back({{.base = Register::rsp}, stack_slot, true, false});
      break;
    case ZYDIS_MNEMONIC_LEAVE:
      touches.push_back({{.base = Register::rbp}, stack_slot, true, false});
      break;
    default:
      break;
  }
  return touches;
}

}  // namespace retread::rewriter
