#include "rewriter/copier.h"

#include <algorithm>

#include "rewriter/liveness.h"
#include "rewriter/tick_stubs.h"
#include "rewriter/tight_loops.h"

namespace retread::rewriter {
namespace {

constexpr std::uint32_t function_alignment = 16;
constexpr std::uint32_t table_entry_size = sizeof(std::int32_t);

// Nothing for jrcxz, loop and xbegin.
std::optional<Condition> condition_of(const Instruction& branch, Bytes bytes) {
  const unsigned opcode = bytes[branch.relative_at - 1];
  if (opcode < 0x70 || opcode > 0x8f) return std::nullopt;
  return static_cast<Condition>(opcode & 0x0fU);
}

}  // namespace

Copier::Copier(const ElfFile& elf, Density density, const ImageHeader& layout,
               std::span<const Interval> kept_calls)
    : elf_(elf),
      density_(density),
      layout_(layout),
      kept_calls_(kept_calls),
      out_(static_cast<WindowPlace>(layout.code_offset())) {}

Bytes Copier::bytes_of(const Instruction& instruction) const {
  return elf_.bytes_in({instruction.address, instruction.end()});
}

void Copier::copy(Code code, std::span<const Choice> choices) {
  const Interval function{code.front().address, code.back().end()};
  const StackFrame frame(code);
  const std::vector<StateSet> live = live_before(code);
  const std::vector<std::uint8_t> loop_sizes = tight_loop_sizes(code, choices);
  Context context;
  context.red_zone_full = frame.fills_red_zone();
  if (std::ranges::any_of(code, [this](const Instruction& each) { return needs_translation(each); })) {
    context.table = reserve_table(function);
  }
  // The previous function's way out, should it have ended in a system call right here.
  if (!instructions_.empty() && instructions_.back().original == function.begin) instructions_.pop_back();

  out_.align(function_alignment);
  const std::size_t first_instruction = instructions_.size();
  for (std::size_t index = 0; index < code.size(); ++index) {
    context.before = {live[index], frame.uses_red_zone()};
    context.after = {live[index + 1], frame.uses_red_zone()};
    out_.nops(padding_before_loop(offset_of(out_.here()), loop_sizes[index]));
    instructions_.push_back({code[index].address, offset_of(out_.here()), offset_of(out_.here())});
    copy_with_probes(code[index], choices[index], context);
  }
  if (context.table) fill_table(*context.table, first_instruction);

  if (!code.back().falls_through()) return;
  if (choices.back().kind == ProbeKind::syscall) {
    instructions_.push_back({function.end, offset_of(out_.here()), offset_of(out_.here())});
  }
  out_.bind_to_module(out_.jmp(), function.end);
}

// A jump through the global offset table can only lead to an entry.
bool Copier::needs_translation(const Instruction& instruction) const {
  return instruction.flow == Flow::indirect_jump &&
         (instruction.memory.base != Register::rip || !elf_.is_constant(instruction.memory.displacement));
}

TranslationTable Copier::reserve_table(Interval function) {
  out_.trap();  // for targets that start no instruction
  out_.align(table_entry_size);
  const TranslationTable table{function, out_.here()};
  for (Offset byte = 0; byte < function.size(); ++byte) out_.word32(-1);
  return table;
}

void Copier::fill_table(TranslationTable table, std::size_t first_instruction) {
  const std::uint32_t start = offset_of(table.place);
  for (const CopiedRun& copy : std::span(instructions_).subspan(first_instruction)) {
    out_.set_word32(WindowPlace{start + table_entry_size * (copy.original - table.function.begin)},
                    static_cast<std::int32_t>(copy.probes - start));
  }
}

WindowPlace Copier::add_probe(const Instruction& instruction, ProbeKind kind, std::uint32_t extent) {
  Probe probe{};
  probe.offset = instruction.address;
  probe.kind = kind;
  probe.extent = extent;
  probes_.push_back(probe);
  return static_cast<WindowPlace>(sizeof(ProbeHooks) + (probes_.size() - 1) * sizeof(Probe));
}

WindowPlace Copier::add_probe(const Instruction& instruction, const Choice& choice) {
  const WindowPlace place = add_probe(instruction, choice.kind.value(), instruction.length);
  probes_.back().flags = choice.flags;
  probes_.back().size = choice.size;
  probes_.back().detail = choice.detail;
  return place;
}

void Copier::emit_step(WindowPlace hook, WindowPlace probe, const std::optional<Memory>& address,
                       Surroundings surroundings) {
  if (layout_.shortcut_count == 0) {
    emit_light_call(out_, hook, probe, address, surroundings);
    return;
  }
  const std::size_t index = (offset_of(probe) - sizeof(ProbeHooks)) / sizeof(Probe);
  const auto shortcut = static_cast<WindowPlace>(layout_.data_size() + index * sizeof(Shortcut));
  emit_shortcut(out_, shortcut, hook, probe, address, surroundings);
}

void Copier::emit_guard(const Instruction& instruction, std::uint8_t previous_length,
                        Surroundings surroundings) {
  constexpr std::uint32_t switch_size = 2;
  // Aligned, so that one store turns it into a jump while threads run through it.
  out_.nops(offset_of(out_.here()) % switch_size);
  const std::uint32_t start = offset_of(out_.here());
  out_.nops(switch_size);
  const bool has_operand =
      instruction.accesses_memory() && instruction.flow == Flow::next && !instruction.is_string;
  const WindowPlace probe = add_probe(instruction, ProbeKind::guard, instruction.length);
  const std::int32_t depth = emit_light_call(
      out_, hook::guard, probe, has_operand ? std::optional(instruction.memory) : std::nullopt, surroundings);
  probes_.back().detail = previous_length;
  probes_.back().size = static_cast<std::uint8_t>(depth / sizeof(Address));
  probes_.back().count = std::uint64_t{start} << 8U | (offset_of(out_.here()) - start - switch_size);
}

void Copier::copy_with_probes(const Instruction& instruction, const Choice& choice, const Context& context) {
  if (choice.turning_point)
    emit_turning_point(out_, add_probe(instruction, ProbeKind::turning_point, instruction.length),
                       instruction.address);
  if (choice.ticks) emit_tick(out_, context.before.live);
  if (choice.guard) emit_guard(instruction, *choice.guard, context.before);
  if (choice.mark) {
    const WindowPlace probe = add_probe(instruction, ProbeKind::mark, instruction.length);
    emit_light_call(out_, hook::mark, probe, std::nullopt, context.before);
  }
  if (choice.loop_extent != 0) {
    const WindowPlace probe = add_probe(instruction, ProbeKind::loop, choice.loop_extent);
    emit_step(hook::loop, probe, std::nullopt, context.before);
  }
  if (!choice.kind) return copy_instruction(instruction, choice, context);
  switch (*choice.kind) {
    case ProbeKind::ordered:
    case ProbeKind::access:
      return copy_access(instruction, choice, context);
    case ProbeKind::ordered_load:
      return copy_ordered_load(instruction, choice, context);
    case ProbeKind::range:
      return copy_range(instruction, choice, context);
    default:
      if (density_.ticking != Ticking::none) begin_instruction(instruction, choice);
      return emit_full_call(out_, add_probe(instruction, choice), instruction.end());
  }
}

void Copier::begin_instruction(const Instruction& instruction, const Choice& choice) {
  if (choice.checked) emit_checks(out_, instruction, density_.ticking);
  mark_exact(out_.here());
}

void Copier::copy_ordered_load(const Instruction& load, const Choice& choice, const Context& context) {
  const std::int32_t depth = emit_ordered_load(out_, add_probe(load, choice), load.memory, context.before);
  if (density_.ticking == Ticking::none) {
    out_.bytes(with_operand_on_stack(bytes_of(load)));
    return out_.move_stack_pointer(depth);
  }
  // A debugger wants the program's own state here, and under it no signal comes between two ticks.
  out_.move_stack_pointer(depth);
  begin_instruction(load, choice);
  out_.bytes(with_operand_on_stack(bytes_of(load), -depth));
}

void Copier::copy_access(const Instruction& instruction, const Choice& choice, const Context& context) {
  const bool ordered = choice.kind == ProbeKind::ordered;
  const WindowPlace probe = add_probe(instruction, choice);
  if (ordered) emit_light_call(out_, hook::ordered_before, probe, instruction.memory, context.before);
  if (!ordered) emit_step(hook::access, probe, instruction.memory, context.before);
  if (!ordered && density_.watch == Density::Watch::dense)
    return copy_instruction(instruction, choice, context);

  // Nothing runs after a jump, and the callee of a call may block.
  const bool leaves = instruction.flow != Flow::next;
  if (!leaves) copy_instruction(instruction, choice, context);
  Surroundings after = leaves ? context.before : context.after;
  std::optional<Memory> old_value;
  if (const Register holder = instruction.old_value_register(); ordered && holder != Register::none) {
    old_value = Memory{.base = holder};
    after.live |= bit_of(holder);
  }
  emit_light_call(out_, ordered ? hook::ordered_after : hook::access_done, probe, old_value, after);
  if (leaves) copy_instruction(instruction, choice, context);
}

void Copier::copy_range(const Instruction& instruction, const Choice& choice, const Context& context) {
  // A conditional tail call touches nothing unless it is taken.
  std::optional<ShortLink> not_taken;
  if (instruction.flow == Flow::branch) {
    if (const std::optional<Condition> condition = condition_of(instruction, bytes_of(instruction))) {
      not_taken = out_.short_jump_if(opposite(*condition));
    }
  }
  emit_full_call(out_, add_probe(instruction, choice), instruction.end());
  copy_instruction(instruction, choice, context);
  if (not_taken) out_.bind_here(*not_taken);
}

void Copier::copy_instruction(const Instruction& instruction, const Choice& choice, const Context& context) {
  if (instruction.is_call()) return copy_call(instruction, choice, context);
  if (choice.is_thread_local) {
    const WindowPlace probe = add_probe(instruction, ProbeKind::argument, instruction.length);
    probes_.back().size = instruction.size;
    probes_.back().flags = instruction.stores ? probe_writes | (instruction.loads ? probe_updates : 0) : 0;
    emit_light_call(out_, hook::argument, probe, instruction.memory, context.before);
  }
  if (density_.ticking != Ticking::none || !needs_translation(instruction))
    begin_instruction(instruction, choice);
  if (needs_translation(instruction)) {
    const std::optional<WindowPlace> exact =
        emit_indirect_jump(out_, instruction, context.table.value(), context.red_zone_full);
    if (exact) mark_exact(*exact);
    return;
  }
  instruction.is_direct_branch() ? copy_branch(instruction)
                                 : out_.relocate(instruction, bytes_of(instruction));
  if (choice.checked) emit_pulse_after(out_, instruction);
}

void Copier::copy_call(const Instruction& call, const Choice& choice, const Context& context) {
  const bool probed = choice.call;
  // The call itself overwrites the red zone.
  WindowPlace probe{};
  if (probed) {
    probe = add_probe(call, ProbeKind::call, call.length);
    probes_.back().detail = static_cast<std::uint8_t>(choice.hidden_use);
    emit_light_call(out_, hook::call, probe, stack_at(0),
                    {context.before.live, call.memory.base == Register::rsp});
  }
  if (choice.read_argument != Register::none) {
    emit_light_call(out_, hook::argument, add_probe(call, ProbeKind::argument, call.length),
                    Memory{.base = choice.read_argument}, context.before);
  }
  begin_instruction(call, choice);
  if (std::ranges::binary_search(kept_calls_, call.address, {}, &Interval::begin)) {
    out_.bind_to_module(out_.jmp(), call.address);
  } else if (call.flow == Flow::call) {
    branches_.push_back({emit_direct_call(out_, call), call.target});
  } else {
    emit_indirect_call(out_, call);
  }
  if (probed) {
    returns_.emplace(call.end(), out_.here());
    emit_light_call(out_, hook::returned, probe, stack_at(0), {context.after.live, false});
  }
}

void Copier::copy_branch(const Instruction& branch) {
  const Bytes bytes = bytes_of(branch);
  const Bytes opcode = bytes.first(branch.relative_at);
  if (branch.flow == Flow::jump) {
    branches_.push_back({out_.jmp(), branch.target});
  } else if (const std::optional<Condition> condition = condition_of(branch, bytes)) {
    branches_.push_back({out_.jump_if(*condition), branch.target});
  } else if (branch.mnemonic == ZYDIS_MNEMONIC_XBEGIN) {
    branches_.push_back({out_.near_branch(opcode), branch.target});
  } else {  // jrcxz and loop have no long form
    const ShortLink taken = out_.short_branch(opcode);
    const ShortLink not_taken = out_.short_jmp();
    out_.bind_here(taken);
    branches_.push_back({out_.jmp(), branch.target});
    out_.bind_here(not_taken);
  }
}

void Copier::finish() {
  constexpr std::uint8_t lock_prefix = 0xf0;
  for (const auto [link, target] : branches_) {
    std::optional<WindowPlace> copy = copy_of(target);
    if (!copy && copy_of(target - 1) && elf_.read<std::uint8_t>(target - 1) == lock_prefix) {
      copy = copy_of(target - 1);
    }
    copy ? out_.bind(link, *copy) : out_.bind_to_module(link, target);
  }
}

std::vector<CopiedRun> Copier::runs() const {
  std::vector<CopiedRun> joined;
  for (const CopiedRun& next : instructions_) {
    const std::uint32_t distance =
        joined.empty() ? CopiedRun::longest : next.original - joined.back().original;
    if (distance < CopiedRun::longest && next.probes == next.instruction &&
        next.probes == joined.back().instruction + distance) {
      joined.back().starts |= 1U << distance;
    } else {
      joined.push_back(next);
    }
  }
  return joined;
}

std::optional<WindowPlace> Copier::copy_of(Offset original) const {
  const auto found = std::ranges::lower_bound(instructions_, original, {}, &CopiedRun::original);
  if (found == instructions_.end() || found->original != original) return std::nullopt;
  return WindowPlace{found->probes};
}

std::optional<WindowPlace> Copier::return_to(Offset original) const {
  const auto found = returns_.find(original);
  return found == returns_.end() ? copy_of(original) : found->second;
}

}  // namespace retread::rewriter
