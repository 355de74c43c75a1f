#include "rewriter/survey.h"

#include <algorithm>

#include "rewriter/function_bounds.h"
#include "rewriter/go_code.h"
#include "rewriter/imports.h"
#include "rewriter/jump_tables.h"
#include "rewriter/unwind_tables.h"

namespace retread::rewriter {
namespace {

// Decoded instructions take about twelve times the room of their bytes.
constexpr std::size_t largest_text_kept_decoded = std::size_t{16} << 20U;

bool is_syscall(const Instruction& instruction) { return instruction.mnemonic == ZYDIS_MNEMONIC_SYSCALL; }

class Surveyor {
 public:
  Surveyor(const ElfFile& elf, bool version_3)
      : elf_(elf), version_3_(version_3), starts_(elf.text().empty() ? 0 : elf.text().back().end) {}

  Survey run() && {
    UnwindTables tables = read_unwind_tables(elf_);
    add_go_functions(tables.functions);
    const FunctionBounds bounds = find_function_bounds(elf_, tables);
    for (const Function& function : bounds.functions) add_function(function);
    for (const Interval gap : bounds.uncovered) {
      result_.coverage.uncovered_bytes += gap.size();
      add_unknown_code(gap);
    }
    result_.coverage.functions = static_cast<std::uint32_t>(bounds.functions.size());
    result_.landing_pads = std::move(tables.landing_pads);
    std::ranges::sort(result_.landing_pads);
    for (const Offset target : jump_tables_.entries(result_.crossings)) possible_.push_back(target);
    drop_functions_with_data();
    collect_entries();
    return std::move(result_);
  }

 private:
  [[nodiscard]] bool starts_instruction(std::uint64_t address) const {
    return address < starts_.size() && starts_[address];
  }

  // Go's own linker puts the C functions that it links into the same table.
  void add_go_functions(std::vector<Interval>& functions) {
    const std::vector<Interval> in_go = find_go_functions(elf_);
    if (in_go.empty()) return;
    go_text_ = {in_go.front().begin, in_go.back().end};
    std::erase_if(functions,
                  [this](Interval one) { return one.end > go_text_.begin && one.begin < go_text_.end; });
    functions.insert(std::ranges::lower_bound(functions, go_text_.begin, {}, &Interval::begin), in_go.begin(),
                     in_go.end());
  }

  void add_function(Function function) {
    function.is_go = go_text_.contains(function.extent.begin);
    function.code = decode_all(elf_.bytes_in(function.extent), function.extent.begin);
    const bool is_plain = is_sound(function.code, function.extent);
    if (!is_plain && !version_3_) function.code = decode_around_filler(elf_, function.extent);
    if (!is_plain && !is_sound(function.code, function.extent)) return skip(function.extent);
    if (function.code.back().falls_through()) function.room_end = function.extent.end;
    const bool all_heads = is_linkage_table(function.code);
    bool in_head = true;
    bool is_reached = true;
    for (const Instruction& instruction : function.code) {
      // Go's runtime jumps to a call that follows a return after a panic, and a goroutine returns to one that
      // follows a no-op at its function's start.
      if (function.is_go && (!is_reached || in_head) && instruction.is_call())
        possible_.push_back(instruction.address);
      is_reached = instruction.falls_through();
      if (in_head || all_heads) heads_.push_back(instruction.address);
      in_head = in_head && instruction.is_padding();
      starts_[instruction.address] = true;
      note_references(instruction, function.extent);
    }
    jump_tables_.add(function.code);
    if (is_plain && elf_.layout().text_size > largest_text_kept_decoded)
      function.code = std::vector<Instruction>();
    result_.functions.push_back(std::move(function));
  }

  void note_references(const Instruction& instruction, Interval function) {
    if (instruction.flow == Flow::call) certain_.push_back(instruction.target);
    if (instruction.is_direct_branch() && !function.contains(instruction.target)) {
      result_.crossings.push_back({instruction.address, instruction.target});
    }
    const bool fixed = !elf_.position_independent();
    if (fixed && instruction.has_immediate) note_possible(instruction.immediate);
    const Memory& memory = instruction.memory;
    const bool refers =
        memory.base == Register::rip || (fixed && instruction.has_memory && memory.is_global());
    if (!refers || !elf_.is_text(memory.displacement)) return;
    (instruction.accesses_memory() ? data_ : addresses_taken_).push_back(memory.displacement);
  }

  void note_possible(std::int64_t address) {
    if (elf_.is_text(address)) possible_.push_back(static_cast<Offset>(address));
  }

  void skip(Interval function) {
    ++result_.coverage.skipped_functions;
    add_unknown_code(function);
  }

  // These bytes stay as they are, and may be data. If they are code, their branches still count.
  void add_unknown_code(Interval extent) {
    constexpr Offset longest_syscall_setup = 64;
    std::optional<Offset> number_set_at;
    for (Offset address = extent.begin; address < extent.end;) {
      const std::optional<Instruction> instruction = decode(elf_.bytes_in({address, extent.end}), address);
      address += instruction ? instruction->length : 1;
      if (!instruction) continue;
      if (instruction->has_target()) note_possible(instruction->target);
      if (instruction->memory.base == Register::rip) note_possible(instruction->memory.displacement);
      // Two bytes of data look like a system call often enough, but seldom after a load of its number.
      if (instruction->mnemonic == ZYDIS_MNEMONIC_MOV && instruction->first == Register::rax &&
          !instruction->stores) {
        number_set_at = address;
      }
      if (is_syscall(*instruction) && number_set_at && address - *number_set_at <= longest_syscall_setup) {
        ++result_.coverage.missed_syscalls;
      }
    }
  }

  void drop_functions_with_data() {
    std::vector<Offset> faults = data_;
    faults.insert(faults.end(), elf_.text_relocations().begin(), elf_.text_relocations().end());
    const auto require_start = [&](Offset address) {
      if (!starts_instruction(address)) faults.push_back(address);
    };
    std::ranges::for_each(certain_, require_start);
    std::ranges::for_each(result_.landing_pads, require_start);
    for (const Crossing crossing : result_.crossings) require_start(crossing.target);
    for (const Offset address : addresses_taken_) {
      if (!is_code_address(address)) faults.push_back(address);
    }
    std::ranges::sort(faults);

    std::erase_if(result_.functions, [&](Function& function) {
      const auto fault = std::ranges::lower_bound(faults, function.extent.begin);
      if (fault == faults.end()) return false;
      if (*fault < function.room_end) function.room_end = function.extent.end;
      if (*fault >= function.extent.end) return false;
      skip(function.extent);
      return true;
    });
  }

  // An address that is taken inside a function is a label if the function can jump to one, else data.
  [[nodiscard]] bool is_code_address(Offset address) const {
    if (!starts_instruction(address)) return false;
    return std::ranges::binary_search(heads_, address) || jump_tables_.in_dispatcher(address);
  }

  void collect_entries() {
    std::vector<Offset>& entries = result_.entries;
    for (const Function& function : result_.functions) entries.push_back(function.extent.begin);
    for (const std::vector<Offset>* list : std::initializer_list<const std::vector<Offset>*>{
             &certain_, &possible_, &addresses_taken_, &result_.landing_pads, &elf_.code_pointers()}) {
      std::ranges::copy_if(*list, std::back_inserter(entries),
                           [this](Offset address) { return starts_instruction(address); });
    }
    std::ranges::sort(entries);
    entries.erase(std::unique(entries.begin(), entries.end()), entries.end());
  }

  const ElfFile& elf_;
  bool version_3_;
  Survey result_;
  Interval go_text_;
  JumpTables jump_tables_{elf_};
  std::vector<bool> starts_;      // by address
  std::vector<Offset> heads_;     // where functions and stubs begin, before and after any padding
  std::vector<Offset> certain_;   // reached by a call
  std::vector<Offset> possible_;  // numbers that may be addresses
  std::vector<Offset> addresses_taken_;
  std::vector<Offset> data_;  // read or written
};

}  // namespace

Code Survey::code_of(const ElfFile& elf, const Function& function, std::vector<Instruction>& storage) {
  if (!function.code.empty()) return function.code;
  storage = decode_all(elf.bytes_in(function.extent), function.extent.begin);
  return storage;
}

Survey survey(const ElfFile& elf, bool version_3) { return Surveyor(elf, version_3).run(); }

}  // namespace retread::rewriter
