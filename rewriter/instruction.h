// A decoded instruction, cut down to what the rewriter asks about.
#pragma once

#include <Zydis/Zydis.h>

#include <optional>
#include <span>
#include <vector>

#include "rewriter/elf_file.h"

namespace retread::rewriter {

// General registers by hardware number, whatever part of them an instruction uses.
// clang-format off
enum class Register : std::uint8_t {
  rax, rcx, rdx, rbx, rsp, rbp, rsi, rdi, r8, r9, r10, r11, r12, r13, r14, r15, rip, none,
};
// clang-format on

inline constexpr unsigned register_count = 16;

constexpr unsigned number_of(Register which) { return static_cast<unsigned>(which); }

// One bit per general register, then the status flags at their places in rflags, shifted up.
using StateSet = std::uint32_t;

constexpr StateSet bit_of(Register which) { return which < Register::rip ? 1U << number_of(which) : 0; }

inline constexpr StateSet all_registers = 0xffff;
inline constexpr StateSet status_flags = 0x8d5U << register_count;
inline constexpr StateSet all_state = all_registers | status_flags;
// rax, rcx, rdx, rsi, rdi and r8 to r11.
inline constexpr StateSet caller_saved = 0x0fc7;

// For a base of rip, `displacement` is the address referred to.
struct Memory {
  Register base = Register::none;
  std::int32_t displacement = 0;
  Register index = Register::none;
  std::uint8_t scale = 1;
  bool thread_local_segment = false;
  bool narrow = false;           // the address has 32 bits
  bool ticking_segment = false;  // %gs, which only stubs use

  // Whether the address is `displacement` itself.
  [[nodiscard]] bool is_global() const {
    return (base == Register::rip || base == Register::none) && index == Register::none &&
           !thread_local_segment;
  }
};

enum class Flow : std::uint8_t {
  next,
  jump,
  branch,  // conditional
  call,
  indirect_jump,
  indirect_call,
  stop,  // a return, or an instruction that always faults
};

struct Instruction {
  Offset address = 0;
  Offset target = 0;  // of a direct jump, branch or call
  std::int32_t immediate = 0;
  Memory memory;
  StateSet reads = 0;
  StateSet changes = 0;     // perhaps, or in part
  StateSet overwrites = 0;  // always, and wholly
  ZydisMnemonic mnemonic : 16 = ZYDIS_MNEMONIC_INVALID;
  std::uint8_t length = 0;
  Flow flow = Flow::next;
  // Where in the instruction its RIP-relative displacement or branch distance begins; zero without one.
  std::uint8_t relative_at = 0;
  std::uint8_t size = 0;  // of the memory operand; otherwise of the operation
  // The first two explicit operands, where they are general registers.
  Register first = Register::none;
  Register second = Register::none;

  bool has_memory : 1 = false;  // `memory` is valid, if only as the operand of lea
  bool loads : 1 = false;       // from `memory`
  bool stores : 1 = false;
  bool has_immediate : 1 = false;
  bool uses_high_byte : 1 = false;  // ah, ch, dh or bh
  bool locked : 1 = false;          // with a lock prefix, or xchg with memory
  bool is_string : 1 = false;
  bool repeats : 1 = false;  // rep or repe
  bool repeats_while_unequal : 1 = false;
  // It is an ordinary integer instruction that does the same if its memory operand moves to the stack.
  bool movable_load : 1 = false;
  // No program would hold it, so these bytes are probably data.
  bool implausible : 1 = false;

  [[nodiscard]] Offset end() const { return address + length; }
  [[nodiscard]] bool accesses_memory() const { return loads || stores; }
  [[nodiscard]] bool is_call() const { return flow == Flow::call || flow == Flow::indirect_call; }
  [[nodiscard]] bool is_direct_branch() const { return flow == Flow::jump || flow == Flow::branch; }
  [[nodiscard]] bool has_target() const { return is_direct_branch() || flow == Flow::call; }
  [[nodiscard]] bool falls_through() const {
    return flow != Flow::jump && flow != Flow::indirect_jump && flow != Flow::stop;
  }
  [[nodiscard]] bool is_padding() const {
    return mnemonic == ZYDIS_MNEMONIC_NOP || mnemonic == ZYDIS_MNEMONIC_INT3;
  }
  // The register that holds, after an atomic instruction, what memory held before it.
  [[nodiscard]] Register old_value_register() const {
    if (!locked || uses_high_byte) return Register::none;
    if (mnemonic == ZYDIS_MNEMONIC_CMPXCHG || mnemonic == ZYDIS_MNEMONIC_CMPXCHG16B) return Register::rax;
    if (mnemonic != ZYDIS_MNEMONIC_XCHG && mnemonic != ZYDIS_MNEMONIC_XADD) return Register::none;
    return first == Register::none ? second : first;
  }
  // Compilers use a locked no-op on the stack as a cheaper mfence.
  [[nodiscard]] bool is_atomic() const {
    const bool no_op = (mnemonic == ZYDIS_MNEMONIC_OR || mnemonic == ZYDIS_MNEMONIC_ADD) && has_immediate &&
                       immediate == 0 && memory.base == Register::rsp;
    return locked && has_memory && !no_op;
  }
};

// Consecutive instructions.
using Code = std::span<const Instruction>;

// The instruction at the start of `bytes`, which lie at `address`.
std::optional<Instruction> decode(Bytes bytes, Offset address);

// Stops at the first bytes that do not decode.
std::vector<Instruction> decode_all(Bytes bytes, Offset address);

// The index of the instruction that a branch to `address` reaches. glibc branches over the lock prefix of an
// instruction while there is one thread; that counts as reaching the instruction.
std::optional<std::size_t> index_at(Code code, Offset address);

// Encodes a movable load afresh, with [rsp + displacement] as its memory operand. Empty if that cannot be
// done.
std::vector<std::uint8_t> with_operand_on_stack(Bytes instruction, std::int32_t displacement = 0);

}  // namespace retread::rewriter
