#include "replayer/debug/program_view.h"

#include <fcntl.h>

#include "events/base/hash.h"

namespace retread {
namespace {

using rewriter::Flow;
using rewriter::Register;

std::uint64_t value_of(Register which, const CpuRegisters& registers) {
  return which < Register::rip ? registers.*in_hardware_order[number_of(which)] : 0;
}

// The instruction has been decoded as if it lay at zero.
Address evaluate(const rewriter::Memory& memory, const CpuRegisters& registers) {
  const Address sum = (memory.base == Register::rip ? registers.rip : value_of(memory.base, registers)) +
                      value_of(memory.index, registers) * memory.scale + memory.displacement;
  return (memory.narrow ? static_cast<std::uint32_t>(sum) : sum) +
         (memory.thread_local_segment ? registers.fs_base : 0);
}

}  // namespace

ProgramView::ProgramView(Tracee& first, const Session& session)
    : tracee_(&first),
      id_(first.id()),
      module_changes_(first.ticker().module_changes),
      memory_(id_),
      runtime_(id_, memory_, session),
      unwinder_(id_, memory_, runtime_) {}

void ProgramView::look_at(Tracee& tracee) {
  tracee_ = &tracee;
  if (std::exchange(id_, tracee.id()) != id_) memory_ = ProcessMemory(id_);
  if (std::exchange(module_changes_, tracee.ticker().module_changes) == module_changes_) return;
  runtime_.refresh(id_);
  raw_places_.clear();
}

std::optional<Address> ProgramView::raw_place(Address pc) {
  if (runtime_.in_runtime(pc) || runtime_.place_in_cache(pc)) return pc;
  if (runtime_.is_probed(pc)) {
    const auto [known, is_new] = raw_places_.try_emplace(pc);
    return is_new ? known->second = find_raw_place(pc) : known->second;
  }
  // Code that was made at run time may be gone, or have yet to come.
  const auto is_made_code = [&] {
    const Mapping* mapping = runtime_.mapping_at(pc);
    return mapping != nullptr && mapping->executable && !mapping->path.starts_with('/');
  };
  if (raw_places_.try_emplace(pc).second && !is_made_code()) runtime_.refresh(id_);
  return is_made_code() ? std::optional(pc) : std::nullopt;
}

std::optional<Address> ProgramView::find_raw_place(Address pc) {
  if (const std::optional<CopiedInstruction> copy = runtime_.copy_of(pc)) return copy->instruction;
  std::string present(1, '\0');
  memory_.read(pc, present);
  tracee_->hide_breakpoints(pc, present);
  // Otherwise it is the middle of an instruction whose bytes a patch has taken.
  return present == read(pc, 1) ? std::optional(pc) : std::nullopt;
}

Position ProgramView::position(const CpuRegisters& raw, std::uint64_t ticks) const {
  if (const std::optional<CachePlace> place = runtime_.place_in_cache(raw.rip)) {
    const std::optional<CopiedInstruction> copy = runtime_.copy_of(place->original);
    return {ticks, copy && copy->instruction == raw.rip ? place->original : raw.rip, raw.rsp};
  }
  std::uint64_t hash = 0;
  if (!runtime_.in_runtime(raw.rip) && !runtime_.copy_of(raw.rip)) {
    for (const auto field : in_hardware_order) hash = hash_value(raw.*field, hash);
  }
  return {ticks, raw.rip, raw.rsp, hash};
}

Address ProgramView::entry_to(Address pc) const {
  const std::optional<CopiedInstruction> copy = runtime_.copy_of(pc);
  return copy ? copy->probes : pc;
}

Address ProgramView::instruction_around(Address byte) const {
  for (Address start = byte; byte - start < ZYDIS_MAX_INSTRUCTION_LENGTH; --start) {
    if (runtime_.copy_of(start)) return start;
  }
  return byte;
}

CpuRegisters ProgramView::shown(const CpuRegisters& raw) {
  CpuRegisters registers = unwinder_.as_program_sees(raw);
  registers.gs_base = 0;
  registers.orig_rax = -1;
  return registers;
}

std::optional<CpuRegisters> ProgramView::caller_of(const CpuRegisters& shown) {
  const std::vector<Unwinder::Frame> frames = unwinder_.frames(shown, 2);
  if (frames.size() < 2 || runtime_.in_runtime(frames[1].registers.rip)) return std::nullopt;
  return frames[1].registers;
}

std::string ProgramView::read(Address address, std::size_t size) {
  std::string bytes(size, '\0');
  bytes.resize(memory_.read(address, bytes));
  tracee_->hide_breakpoints(address, bytes);
  if (const Mapping* mapping = runtime_.mapping_at(address);
      mapping != nullptr && mapping->executable && mapping->path.starts_with('/')) {
    File& file = files_[mapping->path];
    if (file.get() < 0) file = File(open(mapping->path.c_str(), O_RDONLY | O_CLOEXEC));
    [[maybe_unused]] const ssize_t restored =
        pread(file.get(), bytes.data(), std::min(bytes.size(), mapping->end - address),
              static_cast<off_t>(mapping->offset + address - mapping->begin));
  }
  return bytes;
}

std::optional<rewriter::Instruction> ProgramView::decode(Address pc) {
  const std::string code = read(pc, ZYDIS_MAX_INSTRUCTION_LENGTH);
  return rewriter::decode({reinterpret_cast<const std::uint8_t*>(code.data()), code.size()}, 0);
}

Places ProgramView::successors(const CpuRegisters& shown) {
  const std::optional<rewriter::Instruction> instruction = decode(shown.rip);
  if (!instruction) return {};
  Places places;
  if (instruction->flow == Flow::next || instruction->flow == Flow::branch)
    places.insert(shown.rip + instruction->length);
  if (instruction->has_target()) {
    // glibc branches over a lock prefix, and the copy does not.
    const Address target = shown.rip + static_cast<std::int32_t>(instruction->target);
    const bool skips_prefix =
        !runtime_.copy_of(target) && runtime_.copy_of(target - 1) && read(target - 1, 1) == "\xf0";
    places.insert(skips_prefix ? target - 1 : target);
  } else if (instruction->mnemonic == ZYDIS_MNEMONIC_RET) {
    places.insert(memory_.get<Address>(shown.rsp));
  } else if (instruction->flow == Flow::indirect_call || instruction->flow == Flow::indirect_jump) {
    places.insert(instruction->has_memory ? memory_.get<Address>(evaluate(instruction->memory, shown))
                                          : value_of(instruction->first, shown));
  }
  return places;
}

std::vector<ProgramView::Access> ProgramView::accesses(const CpuRegisters& shown) {
  constexpr std::uint64_t direction_flag = 0x400;
  constexpr std::uint64_t most_repetitions = std::uint64_t{1} << 40U;
  const std::optional<rewriter::Instruction> instruction = decode(shown.rip);
  std::vector<Access> found;
  for (const rewriter::Touch& touch : instruction ? touches_of(*instruction) : rewriter::Touches()) {
    const std::size_t size =
        touch.size * (touch.repeats ? std::min<std::uint64_t>(shown.rcx, most_repetitions) : 1);
    const bool descends = touch.repeats && (shown.eflags & direction_flag) != 0;
    if (size != 0)
      found.push_back({evaluate(touch.memory, shown) - (descends ? size - touch.size : 0), size, touch.reads,
                       touch.writes});
  }
  return found;
}

}  // namespace retread
