// Writes the few x86-64 instructions that stubs are made of. Operations are 64 bits wide unless named
// otherwise.
#pragma once

#include <vector>

#include "rewriter/instruction.h"

namespace retread::rewriter {

// An offset from the start of the window.
enum class WindowPlace : std::uint32_t {};

constexpr std::uint32_t offset_of(WindowPlace place) { return static_cast<std::uint32_t>(place); }

// The low four bits of a conditional jump's opcode.
enum class Condition : std::uint8_t { above_or_equal = 0x3, equal = 0x4, not_equal = 0x5, not_sign = 9 };

constexpr Condition opposite(Condition condition) {
  return static_cast<Condition>(static_cast<unsigned>(condition) ^ 1U);
}

// A jump's distance field, to be filled in later.
struct ShortLink {
  WindowPlace field;
};
struct NearLink {
  WindowPlace field;
};

constexpr Memory stack_at(std::int32_t displacement) { return {Register::rsp, displacement}; }
constexpr Memory in_module(Offset address) { return {Register::rip, static_cast<std::int32_t>(address)}; }

class Emitter {
 public:
  explicit Emitter(WindowPlace start) : start_(offset_of(start)) {}

  [[nodiscard]] WindowPlace here() const { return static_cast<WindowPlace>(start_ + code_.size()); }
  [[nodiscard]] const std::vector<std::uint8_t>& code() const { return code_; }
  // The displacements that lead into the module.
  [[nodiscard]] const std::vector<std::uint32_t>& fixups() const { return fixups_; }

  void bytes(Bytes bytes);
  // Copies an instruction that is no branch, keeping a RIP-relative operand on its target.
  void relocate(const Instruction& instruction, Bytes original);
  void word32(std::int32_t value);
  void set_word32(WindowPlace place, std::int32_t value);
  void align(std::uint32_t alignment);
  // Padding that may be run through.
  void nops(std::uint32_t size);

  void push(Register source);
  void push(const Memory& source);
  void pop(Register destination);
  void pop(const Memory& destination);
  void mov(Register destination, Register source);
  void mov(Register destination, const Memory& source);
  void mov(const Memory& destination, Register source);
  void mov(Register destination, WindowPlace source);
  void movsxd(Register destination, const Memory& source);
  void movzx_byte(Register destination, const Memory& source);
  void lea_low_32_bits(Register destination, Memory source);  // ignores the segment
  void dec(const Memory& destination);
  void dec(WindowPlace destination);
  void lea(Register destination, Memory source);  // ignores the segment
  void lea(Register destination, WindowPlace source);
  void add(Register destination, Register source);
  void sub(Register destination, Register source);
  void sub(Register destination, WindowPlace source);
  void add(const Memory& destination, std::int8_t source);
  void cmp(Register left, std::int32_t right);
  void cmp(Register left, WindowPlace right);
  // Leaves the flags alone.
  void move_stack_pointer(std::int32_t distance);
  // Between the status flags and ax, several times faster than pushf and popf.
  void flags_to_ax();
  void flags_from_ax();

  void call_through(WindowPlace pointer);
  // Calls the code that follows. Unlike a call with distance zero, this tells the return predictor.
  void call_next();
  void ret(std::uint16_t released);
  void call(const Memory& pointer);
  void trap();
  // The trap lies inside an instruction, so the usual way takes no branch. The first leaves flags that depend
  // on al alone, and the second changes cl.
  void trap_if_zero();
  void trap_if_rcx_is_zero();
  void jmp(const Memory& pointer);
  NearLink jmp();
  NearLink jump_if(Condition condition);
  ShortLink short_jmp();
  ShortLink short_jump_if(Condition condition);
  // Copies a branch of any kind without its distance.
  ShortLink short_branch(Bytes opcode);
  NearLink near_branch(Bytes opcode);

  void bind_here(ShortLink link);
  void bind(NearLink link, WindowPlace target);
  void bind_to_module(NearLink link, Offset target);

 private:
  enum class Width : std::uint8_t { natural, wide };  // whether REX.W is set

  void byte(unsigned value) { code_.push_back(static_cast<std::uint8_t>(value)); }
  void rex(Width width, unsigned reg, Register index, Register base);
  void with_register(unsigned opcode, unsigned reg, Register operand);
  void with_memory(Width width, unsigned opcode, unsigned reg, const Memory& memory);
  void with_place(unsigned opcode, Register reg, WindowPlace place);
  void memory_operand(unsigned reg, const Memory& memory);
  NearLink distance_field();

  std::uint32_t start_;
  std::vector<std::uint8_t> code_;
  std::vector<std::uint32_t> fixups_;
};

}  // namespace retread::rewriter
