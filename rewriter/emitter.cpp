#include "rewriter/emitter.h"

#include <Zydis/Encoder.h>

#include <array>
#include <bit>

#include "events/probes/image.h"

namespace retread::rewriter {
namespace {

constexpr unsigned distance_size = 4;

// Values of the ModRM byte's fields.
enum Mode : std::uint8_t { no_displacement, displacement8, displacement32, direct };
constexpr unsigned sib_follows = 4;
constexpr unsigned no_index = 4;
constexpr unsigned no_base = 5;  // in ModRM itself, RIP-relative

// ModRM and SIB bytes have the same shape.
constexpr unsigned fields(unsigned top, unsigned middle, unsigned bottom) {
  return top << 6U | (middle & 7U) << 3U | (bottom & 7U);
}

constexpr unsigned high_bit(Register which) { return which < Register::rip ? number_of(which) >> 3U : 0; }

}  // namespace

void Emitter::bytes(Bytes bytes) { code_.insert(code_.end(), bytes.begin(), bytes.end()); }

void Emitter::word32(std::int32_t value) { bytes(std::bit_cast<std::array<std::uint8_t, 4>>(value)); }

void Emitter::set_word32(WindowPlace place, std::int32_t value) {
  std::memcpy(&code_.at(offset_of(place) - start_), &value, sizeof value);
}

void Emitter::align(std::uint32_t alignment) {
  while (offset_of(here()) % alignment != 0) trap();
}

void Emitter::nops(std::uint32_t size) {
  if (size == 0) return;
  code_.resize(code_.size() + size);
  ZydisEncoderNopFill(&code_[code_.size() - size], size);
}

void Emitter::relocate(const Instruction& instruction, Bytes original) {
  const std::uint32_t field = offset_of(here()) + instruction.relative_at;
  bytes(original);
  if (instruction.relative_at == 0) return;
  set_word32(WindowPlace{field},
             static_cast<std::int32_t>(instruction.memory.displacement - offset_of(here())));
  fixups_.push_back(field);
}

void Emitter::rex(Width width, unsigned reg, Register index, Register base) {
  const unsigned bits =
      (width == Width::wide ? 8U : 0U) | (reg >> 3U) << 2U | high_bit(index) << 1U | high_bit(base);
  if (bits != 0) byte(0x40U | bits);
}

void Emitter::with_register(unsigned opcode, unsigned reg, Register operand) {
  rex(Width::wide, reg, Register::none, operand);
  byte(opcode);
  byte(fields(direct, reg, number_of(operand)));
}

void Emitter::with_memory(Width width, unsigned opcode, unsigned reg, const Memory& memory) {
  if (memory.thread_local_segment) byte(0x64);
  if (memory.ticking_segment) byte(0x65);
  if (memory.narrow) byte(0x67);
  rex(width, reg, memory.index, memory.base);
  if (opcode > UINT8_MAX) byte(opcode >> 8U);
  byte(opcode);
  memory_operand(reg, memory);
}

void Emitter::with_place(unsigned opcode, Register reg, WindowPlace place) {
  rex(Width::wide, number_of(reg), Register::none, Register::none);
  byte(opcode);
  byte(fields(no_displacement, number_of(reg), no_base));
  bind(distance_field(), place);
}

void Emitter::memory_operand(unsigned reg, const Memory& memory) {
  if (memory.base == Register::rip) {
    byte(fields(no_displacement, reg, no_base));
    return bind_to_module(distance_field(), memory.displacement);
  }
  const unsigned scale = std::countr_zero(memory.scale);
  const unsigned index = memory.index == Register::none ? no_index : number_of(memory.index);
  if (memory.base == Register::none) {
    byte(fields(no_displacement, reg, sib_follows));
    byte(fields(scale, index, no_base));
    return word32(memory.displacement);
  }
  const unsigned base = number_of(memory.base) & 7U;
  Mode mode =
      memory.displacement == static_cast<std::int8_t>(memory.displacement) ? displacement8 : displacement32;
  if (memory.displacement == 0 && base != no_base) mode = no_displacement;
  const bool needs_sib = memory.index != Register::none || base == sib_follows;
  byte(fields(mode, reg, needs_sib ? sib_follows : base));
  if (needs_sib) byte(fields(scale, index, base));
  if (mode == displacement8) byte(memory.displacement);
  if (mode == displacement32) word32(memory.displacement);
}

NearLink Emitter::distance_field() {
  const NearLink link{here()};
  word32(0);
  return link;
}

void Emitter::push(Register source) {
  rex(Width::natural, 0, Register::none, source);
  byte(0x50U | (number_of(source) & 7U));
}

void Emitter::pop(Register destination) {
  rex(Width::natural, 0, Register::none, destination);
  byte(0x58U | (number_of(destination) & 7U));
}

void Emitter::push(const Memory& source) { with_memory(Width::natural, 0xff, 6, source); }
void Emitter::pop(const Memory& destination) { with_memory(Width::natural, 0x8f, 0, destination); }
void Emitter::jmp(const Memory& pointer) { with_memory(Width::natural, 0xff, 4, pointer); }
void Emitter::mov(Register destination, Register source) {
  with_register(0x8b, number_of(destination), source);
}
void Emitter::add(Register destination, Register source) {
  with_register(0x03, number_of(destination), source);
}
void Emitter::sub(Register destination, Register source) {
  with_register(0x2b, number_of(destination), source);
}

void Emitter::mov(Register destination, const Memory& source) {
  with_memory(Width::wide, 0x8b, number_of(destination), source);
}

void Emitter::mov(const Memory& destination, Register source) {
  with_memory(Width::wide, 0x89, number_of(source), destination);
}

void Emitter::movsxd(Register destination, const Memory& source) {
  with_memory(Width::wide, 0x63, number_of(destination), source);
}

void Emitter::movzx_byte(Register destination, const Memory& source) {
  with_memory(Width::natural, 0x0fb6, number_of(destination), source);
}

void Emitter::lea_low_32_bits(Register destination, Memory source) {
  source.thread_local_segment = false;
  with_memory(Width::natural, 0x8d, number_of(destination), source);
}

void Emitter::dec(const Memory& destination) { with_memory(Width::wide, 0xff, 1, destination); }
void Emitter::call(const Memory& pointer) { with_memory(Width::natural, 0xff, 2, pointer); }

void Emitter::trap_if_zero() {
  bytes(std::array<std::uint8_t, 4>{0x74, 1, 0xa8, trap_opcode});  // jz +1; test al, trap_opcode
}

void Emitter::trap_if_rcx_is_zero() {
  // jrcxz +1; mov cl, trap_opcode
  bytes(std::array<std::uint8_t, 4>{0xe3, 1, ticking::counts_in_rcx, trap_opcode});
}

void Emitter::lea(Register destination, Memory source) {
  source.thread_local_segment = false;
  with_memory(Width::wide, 0x8d, number_of(destination), source);
}

void Emitter::lea(Register destination, WindowPlace source) { with_place(0x8d, destination, source); }
void Emitter::mov(Register destination, WindowPlace source) { with_place(0x8b, destination, source); }
void Emitter::sub(Register destination, WindowPlace source) { with_place(0x2b, destination, source); }
void Emitter::dec(WindowPlace destination) { with_place(0xff, Register{1}, destination); }
void Emitter::cmp(Register left, WindowPlace right) { with_place(0x3b, left, right); }

void Emitter::add(const Memory& destination, std::int8_t source) {
  with_memory(Width::wide, 0x83, 0, destination);
  byte(static_cast<std::uint8_t>(source));
}

void Emitter::cmp(Register left, std::int32_t right) {
  with_register(0x81, 7, left);
  word32(right);
}

void Emitter::move_stack_pointer(std::int32_t distance) {
  if (distance != 0) lea(Register::rsp, stack_at(distance));
}

void Emitter::flags_to_ax() {
  constexpr std::array<std::uint8_t, 1> lahf{0x9f};
  constexpr std::array<std::uint8_t, 3> seto_al{0x0f, 0x90, 0xc0};
  bytes(lahf);
  bytes(seto_al);
}

void Emitter::flags_from_ax() {
  constexpr std::array<std::uint8_t, 2> add_al_127{0x04, 0x7f};  // overflows if al is 1
  constexpr std::array<std::uint8_t, 1> sahf{0x9e};
  bytes(add_al_127);
  bytes(sahf);
}

void Emitter::call_through(WindowPlace pointer) {
  byte(0xff);
  byte(fields(no_displacement, 2, no_base));
  bind(distance_field(), pointer);
}

void Emitter::call_next() {
  byte(0xe8);
  const NearLink link = distance_field();
  trap();
  bind(link, here());
}

void Emitter::ret(std::uint16_t released) {
  byte(0xc2);
  bytes(std::bit_cast<std::array<std::uint8_t, 2>>(released));
}

void Emitter::trap() { byte(trap_opcode); }

NearLink Emitter::jmp() {
  byte(0xe9);
  return distance_field();
}

NearLink Emitter::jump_if(Condition condition) {
  byte(0x0f);
  byte(0x80U | static_cast<unsigned>(condition));
  return distance_field();
}

ShortLink Emitter::short_jmp() { return short_branch(std::array<std::uint8_t, 1>{0xeb}); }

ShortLink Emitter::short_jump_if(Condition condition) {
  return short_branch(std::array{static_cast<std::uint8_t>(0x70U | static_cast<unsigned>(condition))});
}

ShortLink Emitter::short_branch(Bytes opcode) {
  bytes(opcode);
  const ShortLink link{here()};
  byte(0);
  return link;
}

NearLink Emitter::near_branch(Bytes opcode) {
  bytes(opcode);
  return distance_field();
}

void Emitter::bind_here(ShortLink link) {
  const std::uint32_t distance = offset_of(here()) - offset_of(link.field) - 1;
  if (distance > INT8_MAX) throw std::logic_error("a stub outgrew a short jump");
  code_.at(offset_of(link.field) - start_) = static_cast<std::uint8_t>(distance);
}

void Emitter::bind(NearLink link, WindowPlace target) {
  set_word32(link.field,
             static_cast<std::int32_t>(offset_of(target) - offset_of(link.field) - distance_size));
}

void Emitter::bind_to_module(NearLink link, Offset target) {
  bind(link, WindowPlace{target});
  fixups_.push_back(offset_of(link.field));
}

}  // namespace retread::rewriter
