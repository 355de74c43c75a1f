#include "rewriter/instruction.h"

#include <algorithm>
#include <array>

namespace retread::rewriter {
namespace {

struct Decoded {
  ZydisDecodedInstruction instruction;
  std::array<ZydisDecodedOperand, ZYDIS_MAX_OPERAND_COUNT> operands;

  bool read(Bytes bytes) {
    static const ZydisDecoder decoder = [] {
      ZydisDecoder made;
      ZydisDecoderInit(&made, ZYDIS_MACHINE_MODE_LONG_64, ZYDIS_STACK_WIDTH_64);
      return made;
    }();
    return ZYAN_SUCCESS(
        ZydisDecoderDecodeFull(&decoder, bytes.data(), bytes.size(), &instruction, operands.data()));
  }
  [[nodiscard]] bool has(ZydisInstructionAttributes attribute) const {
    return (instruction.attributes & attribute) != 0;
  }
};

Register general_register(ZydisRegister which) {
  if (which == ZYDIS_REGISTER_RIP) return Register::rip;
  if (which < ZYDIS_REGISTER_AL || which > ZYDIS_REGISTER_R15) return Register::none;
  return static_cast<Register>(ZydisRegisterGetLargestEnclosing(ZYDIS_MACHINE_MODE_LONG_64, which) -
                               ZYDIS_REGISTER_RAX);
}

Flow flow_of(const Decoded& decoded) {
  const ZydisDecodedInstruction& raw = decoded.instruction;
  const bool direct = raw.raw.imm[0].is_relative != 0;
  switch (raw.mnemonic) {
    case ZYDIS_MNEMONIC_JMP:
      return direct ? Flow::jump : Flow::indirect_jump;
    case ZYDIS_MNEMONIC_CALL:
      return direct ? Flow::call : Flow::indirect_call;
    case ZYDIS_MNEMONIC_RET:
    case ZYDIS_MNEMONIC_HLT:
    case ZYDIS_MNEMONIC_UD0:
    case ZYDIS_MNEMONIC_UD1:
    case ZYDIS_MNEMONIC_UD2:
      return Flow::stop;
    default:
      return direct ? Flow::branch : Flow::next;
  }
}

bool is_implausible(const Decoded& decoded, Bytes bytes) {
  const ZydisDecodedInstruction& raw = decoded.instruction;
  const bool zeroes = raw.length == 2 && bytes[0] == 0 && bytes[1] == 0;
  const bool odd_branch = raw.meta.branch_type == ZYDIS_BRANCH_TYPE_FAR ||
                          (raw.raw.imm[0].is_relative != 0 && raw.raw.imm[0].size == 16);
  const bool for_kernels = (decoded.has(ZYDIS_ATTRIB_IS_PRIVILEGED) && raw.mnemonic != ZYDIS_MNEMONIC_HLT) ||
                           raw.meta.category == ZYDIS_CATEGORY_IO ||
                           raw.meta.category == ZYDIS_CATEGORY_IOSTRINGOP ||
                           raw.mnemonic == ZYDIS_MNEMONIC_IRETD || raw.mnemonic == ZYDIS_MNEMONIC_INT1;
  return zeroes || odd_branch || for_kernels;
}

// Whether a memory operand is more than a hint to the processor.
bool touches_memory(const ZydisDecodedInstruction& raw) {
  switch (raw.meta.category) {
    case ZYDIS_CATEGORY_NOP:
    case ZYDIS_CATEGORY_WIDENOP:
    case ZYDIS_CATEGORY_PREFETCH:
    case ZYDIS_CATEGORY_PREFETCHWT1:
    case ZYDIS_CATEGORY_CLFLUSHOPT:
    case ZYDIS_CATEGORY_CLWB:
    case ZYDIS_CATEGORY_CLDEMOTE:
      return false;
    default:
      return raw.mnemonic != ZYDIS_MNEMONIC_CLFLUSH;
  }
}

bool is_movable_load(const Decoded& decoded, const Instruction& instruction) {
  if (!instruction.loads || instruction.stores || instruction.first == Register::rsp ||
      instruction.second == Register::rsp || !decoded.has(ZYDIS_ATTRIB_HAS_MODRM)) {
    return false;
  }
  switch (decoded.instruction.meta.category) {
    case ZYDIS_CATEGORY_DATAXFER:
    case ZYDIS_CATEGORY_BINARY:
    case ZYDIS_CATEGORY_LOGICAL:
    case ZYDIS_CATEGORY_CMOV:
      return decoded.instruction.meta.isa_ext == ZYDIS_ISA_EXT_BASE ||
             decoded.instruction.meta.isa_ext == ZYDIS_ISA_EXT_LONGMODE;
    default:
      return false;
  }
}

void note_memory(const Decoded& decoded, const ZydisDecodedOperand& operand, Instruction& instruction) {
  const ZydisDecodedInstruction& raw = decoded.instruction;
  Memory memory{.base = general_register(operand.mem.base),
                .index = general_register(operand.mem.index),
                .scale = std::max<std::uint8_t>(operand.mem.scale, 1),
                .thread_local_segment = operand.mem.segment == ZYDIS_REGISTER_FS,
                .narrow = raw.address_width == 32};
  instruction.reads |= bit_of(memory.base) | bit_of(memory.index);
  if (operand.visibility == ZYDIS_OPERAND_VISIBILITY_HIDDEN) return;

  std::int64_t displacement = operand.mem.disp.value;
  if (memory.base == Register::rip) {
    instruction.relative_at = raw.raw.disp.offset;
    displacement += instruction.end();
  }
  memory.displacement = static_cast<std::int32_t>(displacement);
  const bool representable = memory.displacement == displacement && operand.mem.base != ZYDIS_REGISTER_EIP;
  if (!representable && operand.mem.base != ZYDIS_REGISTER_NONE) instruction.implausible = true;
  instruction.memory = memory;

  // Gathers and scatters have many addresses, and nothing here knows the base of %gs.
  const bool one_address =
      operand.mem.type == ZYDIS_MEMOP_TYPE_MEM || operand.mem.type == ZYDIS_MEMOP_TYPE_AGEN;
  if (!representable || !one_address || operand.mem.segment == ZYDIS_REGISTER_GS || !touches_memory(raw)) {
    return;
  }
  instruction.has_memory = true;
  if (operand.mem.type == ZYDIS_MEMOP_TYPE_AGEN) return;
  instruction.loads = (operand.actions & ZYDIS_OPERAND_ACTION_MASK_READ) != 0;
  instruction.stores = (operand.actions & ZYDIS_OPERAND_ACTION_MASK_WRITE) != 0;
  instruction.size = static_cast<std::uint8_t>(std::clamp(operand.size / 8, 1, UINT8_MAX));
}

void note_register(const ZydisDecodedOperand& operand, Instruction& instruction) {
  const Register which = general_register(operand.reg.value);
  if (which >= Register::rip) return;
  instruction.uses_high_byte |=
      operand.reg.value >= ZYDIS_REGISTER_AH && operand.reg.value <= ZYDIS_REGISTER_BH;
  if (operand.visibility != ZYDIS_OPERAND_VISIBILITY_HIDDEN) {
    if (operand.id == 0) instruction.first = which;
    if (operand.id == 1) instruction.second = which;
  }
  if ((operand.actions & ZYDIS_OPERAND_ACTION_MASK_READ) != 0) instruction.reads |= bit_of(which);
  if ((operand.actions & ZYDIS_OPERAND_ACTION_MASK_WRITE) != 0) instruction.changes |= bit_of(which);
  if ((operand.actions & ZYDIS_OPERAND_ACTION_WRITE) != 0 && operand.size >= 32) {
    instruction.overwrites |= bit_of(which);
  }
}

void note_flags(const ZydisDecodedInstruction& raw, Instruction& instruction) {
  if (raw.cpu_flags == nullptr) return;
  const auto to_set = [](ZydisAccessedFlagsMask mask) { return (mask << register_count) & status_flags; };
  const ZydisAccessedFlags& flags = *raw.cpu_flags;
  const StateSet written = to_set(flags.modified | flags.set_0 | flags.set_1 | flags.undefined);
  instruction.reads |= to_set(flags.tested);
  instruction.changes |= written;
  // A count of zero leaves the flags as they were.
  const bool counted =
      raw.meta.category == ZYDIS_CATEGORY_SHIFT || raw.meta.category == ZYDIS_CATEGORY_ROTATE;
  const bool count_may_be_zero = counted && (!instruction.has_immediate || instruction.immediate % 32 == 0);
  if (!count_may_be_zero && !instruction.is_string) instruction.overwrites |= written;
}

// Where the operand lists do not tell the whole story.
void correct_effects(const ZydisDecodedInstruction& raw, Instruction& instruction) {
  switch (raw.mnemonic) {
    case ZYDIS_MNEMONIC_XOR:
      if (instruction.first == instruction.second && instruction.size >= 4 && !instruction.has_memory) {
        instruction.reads &= ~bit_of(instruction.first);
      }
      break;
    case ZYDIS_MNEMONIC_BSF:  // these keep the destination when the source is zero
    case ZYDIS_MNEMONIC_BSR:
    case ZYDIS_MNEMONIC_TZCNT:
    case ZYDIS_MNEMONIC_RDSSPQ:  // and these when shadow stacks are off
    case ZYDIS_MNEMONIC_RDSSPD:
      instruction.overwrites &= status_flags;
      break;
    case ZYDIS_MNEMONIC_SYSCALL:
      instruction.changes = bit_of(Register::rax) | bit_of(Register::rcx) | bit_of(Register::r11);
      [[fallthrough]];
    case ZYDIS_MNEMONIC_INT:
    case ZYDIS_MNEMONIC_INT3:
    case ZYDIS_MNEMONIC_CPUID:
    case ZYDIS_MNEMONIC_XBEGIN:
      instruction.reads = all_state;
      instruction.overwrites = 0;
      break;
    default:
      break;
  }
}

}  // namespace

std::optional<Instruction> decode(Bytes bytes, Offset address) {
  Decoded decoded;  // NOLINT(cppcoreguidelines-pro-type-member-init): read fills it
  if (!decoded.read(bytes)) return std::nullopt;
  const ZydisDecodedInstruction& raw = decoded.instruction;

  Instruction instruction;
  instruction.address = address;
  instruction.length = raw.length;
  instruction.mnemonic = raw.mnemonic;
  instruction.size = raw.operand_width / 8;
  instruction.flow = flow_of(decoded);
  instruction.implausible = is_implausible(decoded, bytes);
  instruction.is_string = raw.meta.category == ZYDIS_CATEGORY_STRINGOP;
  instruction.repeats = decoded.has(ZYDIS_ATTRIB_HAS_REP | ZYDIS_ATTRIB_HAS_REPE);
  instruction.repeats_while_unequal = decoded.has(ZYDIS_ATTRIB_HAS_REPNE);
  for (const ZydisDecodedOperand& operand : std::span(decoded.operands).first(raw.operand_count)) {
    if (operand.type == ZYDIS_OPERAND_TYPE_REGISTER) note_register(operand, instruction);
    if (operand.type == ZYDIS_OPERAND_TYPE_MEMORY) note_memory(decoded, operand, instruction);
    if (operand.type != ZYDIS_OPERAND_TYPE_IMMEDIATE) continue;
    if (operand.imm.is_relative != 0) {
      instruction.target = static_cast<Offset>(instruction.end() + operand.imm.value.s);
      instruction.relative_at = raw.raw.imm[0].offset;
    } else {
      instruction.immediate = static_cast<std::int32_t>(operand.imm.value.s);
      instruction.has_immediate = true;
    }
  }
  instruction.locked =
      decoded.has(ZYDIS_ATTRIB_HAS_LOCK) || (raw.mnemonic == ZYDIS_MNEMONIC_XCHG && instruction.stores);
  instruction.movable_load = is_movable_load(decoded, instruction);
  note_flags(raw, instruction);
  correct_effects(raw, instruction);
  return instruction;
}

std::vector<Instruction> decode_all(Bytes bytes, Offset address) {
  std::vector<Instruction> code;
  code.reserve(bytes.size() / 4);
  while (!bytes.empty()) {
    const std::optional<Instruction> instruction = decode(bytes, address);
    if (!instruction) break;
    code.push_back(*instruction);
    bytes = bytes.subspan(instruction->length);
    address = instruction->end();
  }
  return code;
}

std::optional<std::size_t> index_at(Code code, Offset address) {
  const auto after = std::ranges::upper_bound(code, address, {}, &Instruction::address);
  if (after == code.begin()) return std::nullopt;
  const Instruction& found = *(after - 1);
  if (found.address != address && (!found.locked || found.address + 1 != address)) return std::nullopt;
  return after - 1 - code.begin();
}

std::vector<std::uint8_t> with_operand_on_stack(Bytes instruction, std::int32_t displacement) {
  Decoded decoded{};
  ZydisEncoderRequest request{};
  if (!decoded.read(instruction) || ZYAN_FAILED(ZydisEncoderDecodedInstructionToEncoderRequest(
                                        &decoded.instruction, decoded.operands.data(),
                                        decoded.instruction.operand_count_visible, &request))) {
    return {};
  }
  request.prefixes = 0;
  request.address_size_hint = ZYDIS_ADDRESS_SIZE_HINT_NONE;
  for (ZydisEncoderOperand& operand : std::span(request.operands).first(request.operand_count)) {
    if (operand.type != ZYDIS_OPERAND_TYPE_MEMORY) continue;
    operand.mem = {ZYDIS_REGISTER_RSP, ZYDIS_REGISTER_NONE, 0, displacement, operand.mem.size};
  }
  std::vector<std::uint8_t> bytes(ZYDIS_MAX_INSTRUCTION_LENGTH);
  ZyanUSize length = bytes.size();
  if (ZYAN_FAILED(ZydisEncoderEncodeInstruction(&request, bytes.data(), &length))) return {};
  bytes.resize(length);
  return bytes;
}

}  // namespace retread::rewriter
