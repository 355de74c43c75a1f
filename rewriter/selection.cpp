#include "rewriter/selection.h"

#include <sys/syscall.h>

#include <algorithm>

#include "include/retread.h"
#include "rewriter/go_code.h"
#include "rewriter/liveness.h"
#include "rewriter/polling.h"
#include "rewriter/tick_stubs.h"

namespace retread::rewriter {
namespace {

// A hook could not return from it.
bool is_sigreturn(Code code, std::size_t index) {
  if (index == 0) return false;
  const Instruction& before = code[index - 1];
  return before.mnemonic == ZYDIS_MNEMONIC_MOV && before.first == Register::rax && before.has_immediate &&
         before.immediate == SYS_rt_sigreturn;
}

bool is_fence(const Instruction& instruction) {
  return instruction.mnemonic == ZYDIS_MNEMONIC_MFENCE || (instruction.locked && !instruction.is_atomic());
}

bool is_hint(const Instruction& instruction) {
  return instruction.mnemonic == ZYDIS_MNEMONIC_NOP && instruction.memory.displacement == RETREAD_HINT_MARK;
}

std::optional<ProbeKind> input_kind(const Instruction& instruction) {
  switch (instruction.mnemonic) {
    case ZYDIS_MNEMONIC_RDTSC:
      return ProbeKind::rdtsc;
    case ZYDIS_MNEMONIC_RDTSCP:
      return ProbeKind::rdtscp;
    case ZYDIS_MNEMONIC_RDRAND:
    case ZYDIS_MNEMONIC_RDSEED:
      return ProbeKind::rdrand;
    case ZYDIS_MNEMONIC_CPUID:
      return ProbeKind::cpuid;
    default:
      return std::nullopt;
  }
}

// The system calls, and the instructions that read the clock or the like if they are to be recorded.
std::vector<Choice> choose_inputs(Code code, bool is_recorded) {
  std::vector<Choice> choices(code.size());
  for (std::size_t index = 0; index < code.size(); ++index) {
    Choice& choice = choices[index];
    if (is_recorded) choice.kind = input_kind(code[index]);
    if (code[index].mnemonic == ZYDIS_MNEMONIC_SYSCALL && !is_sigreturn(code, index))
      choice.kind = ProbeKind::syscall;
    if (choice.kind != ProbeKind::rdrand) continue;
    choice.size = code[index].size;
    choice.detail = static_cast<std::uint8_t>(code[index].first);
  }
  return choices;
}

std::optional<RangeKind> range_of_string(const Instruction& instruction) {
  const bool repeats = instruction.repeats || instruction.repeats_while_unequal;
  const auto comparing = [&](RangeKind once, RangeKind while_equal, RangeKind while_unequal) {
    if (!repeats) return once;
    return instruction.repeats ? while_equal : while_unequal;
  };
  const std::string_view name = ZydisMnemonicGetString(instruction.mnemonic);
  using enum RangeKind;
  if (name.starts_with("movs")) return repeats ? rep_movs : movs;
  if (name.starts_with("stos")) return repeats ? rep_stos : stos;
  if (name.starts_with("cmps")) return comparing(cmps, repe_cmps, repne_cmps);
  if (name.starts_with("scas")) return comparing(scas, repe_scas, repne_scas);
  return std::nullopt;
}

void choose_memory_probe(ProbeKind kind, const Instruction& instruction, Choice& choice) {
  choice.kind = kind;
  choice.size = instruction.size;
  if (instruction.stores) choice.flags |= probe_writes;
  if (instruction.locked) choice.flags |= probe_atomic;
  if (kind == ProbeKind::ordered && instruction.mnemonic == ZYDIS_MNEMONIC_CMPXCHG) choice.detail = 1;
  if (instruction.old_value_register() != Register::none) choice.flags |= probe_yields_old_value;
}

// Whether the first instruction loads a value that is soon changed and stored in the same place. Unoptimised
// code computes the address again in between, so only its displacement is compared.
bool begins_update(Code code) {
  constexpr std::size_t farthest = 8;
  const Instruction& load = code.front();
  if (!load.loads || load.locked) return false;
  if (load.stores) return true;
  StateSet derived = load.changes & all_registers;
  bool changed = (load.changes & status_flags) != 0;
  for (const Instruction& next : code.subspan(1, std::min(farthest, code.size() - 1))) {
    if (next.flow != Flow::next || next.locked) return false;
    const StateSet address =
        next.accesses_memory() ? bit_of(next.memory.base) | bit_of(next.memory.index) : 0;
    const bool uses_it = (next.reads & derived & ~address) != 0;
    if (next.stores && uses_it && next.size == load.size &&
        next.memory.displacement == load.memory.displacement) {
      return changed && next.memory.is_global() == load.memory.is_global();
    }
    changed =
        changed || (uses_it && (next.mnemonic == ZYDIS_MNEMONIC_LEA || (next.changes & status_flags) != 0));
    derived = uses_it ? derived | (next.changes & all_registers) : derived & ~next.overwrites;
  }
  return false;
}

std::uint8_t use_of_load(Code code, std::size_t index, const StackFrame& frame) {
  if (begins_update(code.subspan(index))) return probe_updates;
  const std::optional<std::size_t> branch = branch_decided_by(code, index, frame);
  if (!branch) return 0;
  return tests_stop_flag(code, index, *branch) ? probe_tests | probe_ends_loop : probe_tests;
}

bool names_byte_of(const std::set<Offset>& places, const Instruction& instruction) {
  const auto next = places.lower_bound(instruction.address);
  return next != places.end() && *next < instruction.end();
}

void choose_loops(Code code, std::span<Choice> choices) {
  for (const Instruction& instruction : code) {
    if (!instruction.is_direct_branch() || instruction.target > instruction.address) continue;
    if (const std::optional<std::size_t> head = index_at(code, instruction.target)) {
      choices[*head].loop_extent = instruction.end() - code[*head].address;
    }
  }
}

// Their stub changes the flags.
void choose_turning_points(Code code, std::span<Choice> choices, const auto& is_wanted) {
  std::vector<StateSet> live;
  for (std::size_t index = 0; index < code.size(); ++index) {
    if (!is_wanted(index)) continue;
    if (live.empty()) live = live_before(code);
    choices[index].turning_point = (live[index] & status_flags) == 0;
  }
}

void choose_ticks(Code code, Ticking ticking, std::span<Choice> choices) {
  for (std::size_t index = 0; index < code.size(); ++index) {
    const Instruction& instruction = code[index];
    choices[index].checked = !checked_touches(instruction, ticking).empty();
    choices[index].ticks |= instruction.is_call() || instruction.flow == Flow::indirect_jump;
    if (instruction.is_direct_branch() && instruction.target <= instruction.address)
      choices[index_at(code, instruction.target).value_or(index)].ticks = true;
  }
}

}  // namespace

void Selector::learn_from(Code code) {
  if (request_.density.ordering) atomics_.learn_from(code, StackFrame(code));
}

std::vector<Choice> Selector::choose(Code code, bool watch, bool tick) {
  std::vector<Choice> choices = choose_inputs(code, request_.density.ordering);
  const StackFrame frame(code);
  if (request_.density.ordering) choose_ordering(code, frame, choices);
  // Hooks are compiled code, and expect the direction flag to be clear.
  const bool sets_direction = std::ranges::any_of(
      code, [](const Instruction& instruction) { return instruction.mnemonic == ZYDIS_MNEMONIC_STD; });
  if (watch && request_.density.watch != Density::Watch::none && !sets_direction && !is_linkage_table(code)) {
    choose_watched(code, frame, choices);
  }
  if (tick && request_.density.ticking != Ticking::none && !is_linkage_table(code))
    choose_ticks(code, request_.density.ticking, choices);
  for (std::size_t index = 0; index < code.size(); ++index) {
    Choice& choice = choices[index];
    if (choice.kind && choice.kind != ProbeKind::range) choice.flags |= use_of_load(code, index, frame);
  }
  return choices;
}

std::vector<Choice> Selector::choose_in_go(Code code, bool tick) const {
  std::vector<Choice> choices = choose_inputs(code, request_.density.ordering);
  if (request_.density.ordering && checks_its_stack(code))
    choose_turning_points(code, choices, [code](std::size_t index) { return code[index].is_atomic(); });
  if (tick && request_.density.ticking != Ticking::none)
    choose_ticks(code, request_.density.ticking, choices);
  return choices;
}

void Selector::choose_ordering(Code code, const StackFrame& frame, std::span<Choice> choices) const {
  if (polls_for_interrupts()) {
    choose_turning_points(code, choices,
                          [&](std::size_t index) { return atomics_.loads_interrupts(code, index, frame); });
  }
  const std::vector<Likeness> likeness = atomics_.plain_accesses(code, frame);
  for (std::size_t index = 0; index < code.size(); ++index) {
    const Instruction& instruction = code[index];
    Choice& choice = choices[index];
    const bool looks_atomic = likeness[index] != Likeness::no;
    if (choice.kind) continue;
    if (is_fence(instruction) && !request_.density.version_3 && !elf_.is_libc()) {
      choice.kind = ProbeKind::fence;
      continue;
    }
    const bool named = !looks_atomic && !instruction.locked && request_.named.contains(instruction.address) &&
                       instruction.flow == Flow::next && !instruction.is_string &&
                       may_be_shared(instruction, frame);
    if ((looks_atomic || named) && !instruction.stores && instruction.movable_load &&
        instruction.size <= sizeof(std::uint64_t) &&
        !with_operand_on_stack(elf_.bytes_from(instruction.address)).empty()) {
      choose_memory_probe(ProbeKind::ordered_load, instruction, choice);
      if (likeness[index] == Likeness::second_look) choice.flags |= probe_updates;
    } else if (instruction.is_atomic() || named || (looks_atomic && instruction.stores)) {
      choose_memory_probe(ProbeKind::ordered, instruction, choice);
    }
    if (choice.kind && (named || likeness[index] == Likeness::perhaps)) choice.flags |= probe_guessed;
  }
}

void Selector::choose_watched(Code code, const StackFrame& frame, std::span<Choice> choices) {
  const bool dense = request_.density.watch == Density::Watch::dense;
  if (dense) choose_loops(code, choices);
  for (std::size_t index = 0; index < code.size(); ++index) {
    const Instruction& instruction = code[index];
    Choice& choice = choices[index];
    choice.mark = dense ? is_fence(instruction) : request_.marks.contains(instruction.address);
    choice.call = dense && instruction.is_call();
    if (const std::string_view callee = choice.call ? imports_.callee_of(instruction) : ""; !callee.empty()) {
      choice.hidden_use = hidden_use_of(callee);
      choice.read_argument = argument_read_by(callee);
    }
    // What lies above the thread pointer is libc's, such as the stack's canary.
    const Memory& memory = instruction.memory;
    choice.is_thread_local = dense && !choice.kind && memory.thread_local_segment &&
                             instruction.flow == Flow::next && !instruction.is_string &&
                             instruction.accesses_memory() &&
                             (memory.displacement < 0 || memory.base != Register::none);
    if (names_byte_of(request_.guards, instruction) ||
        (index > 0 && names_byte_of(request_.guards_after, code[index - 1]))) {
      choice.guard = index > 0 ? code[index - 1].length : 0;
    }
    if (dense || request_.accesses.contains(instruction.address)) watch_access(instruction, frame, choice);
  }
}

void Selector::watch_access(const Instruction& instruction, const StackFrame& frame, Choice& choice) {
  if (choice.kind) {
    if (instruction.accesses_memory()) choice.flags |= probe_watched;
    return;
  }
  std::optional<RangeKind> range;
  if (instruction.is_string) range = range_of_string(instruction);
  if (instruction.flow != Flow::next) range = range_of_function(imports_.callee_of(instruction));
  if (is_hint(instruction)) range = RangeKind::hint;
  if (range) {
    choice.kind = ProbeKind::range;
    choice.detail = static_cast<std::uint8_t>(*range);
    choice.size = instruction.is_string ? instruction.size : 1;
    choice.flags = writes_memory(*range) ? probe_watched | probe_writes : probe_watched;
  } else if (may_be_shared(instruction, frame)) {
    choose_memory_probe(ProbeKind::access, instruction, choice);
    choice.flags |= probe_watched;
  }
}

bool Selector::may_be_shared(const Instruction& instruction, const StackFrame& frame) const {
  if (instruction.locked) return instruction.is_atomic();
  const Memory& memory = instruction.memory;
  if (!instruction.accesses_memory() || memory.thread_local_segment) return false;
  if (frame.holds(memory)) return frame.may_escape(instruction);
  // With an index but no base, the displacement is a table in a program linked at a fixed address.
  const bool in_module =
      memory.base == Register::rip || (memory.base == Register::none && !elf_.position_independent());
  return !in_module || instruction.stores || !elf_.is_constant(memory.displacement);
}

}  // namespace retread::rewriter
