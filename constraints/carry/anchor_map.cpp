#include "constraints/carry/anchor_map.h"

#include <elfutils/libdwfl.h>
#include <fmt/core.h>
#include <xxhash.h>

#include <algorithm>
#include <map>

#include "common/files.h"
#include "rewriter/imports.h"
#include "rewriter/stack_frame.h"
#include "rewriter/unwind_tables.h"

namespace retread {
namespace {

constexpr Dwfl_Callbacks find_debug_files{dwfl_build_id_find_elf, dwfl_standard_find_debuginfo,
                                          dwfl_offline_section_address, nullptr};

// The letter that ends an anchor says where the site lies, as seen from the instruction that it names.
constexpr char at_start = 's';
constexpr char at_last_byte = 'e';  // of a call
constexpr char just_after = 'a';    // a call
constexpr char somewhere_before = 'b';

// An instruction that calls or accesses something.
struct Operation {
  rewriter::Interval bytes;
  bool calls = false;
  bool in_frame = false;
  bool names_variable = false;
  std::string effect;  // the same in every build
  std::string exact;   // tells more apart, but holds for this build alone
  std::string anchor;  // without its last letter
};

}  // namespace

class AnchorMap::Contents {
 public:
  explicit Contents(const std::string& path)
      : file_(path), elf_(file_.bytes()), functions_(rewriter::read_unwind_tables(elf_).functions) {
    module_ = dwfl_report_elf(session_.get(), path.c_str(), path.c_str(), -1, 0, true);
    dwfl_report_end(session_.get(), nullptr, nullptr);
    for (int index = dwfl_module_getsymtab(module_); index-- > 1;) {
      GElf_Sym entry;
      GElf_Addr address = 0;
      const char* name = dwfl_module_getsym_info(module_, index, &entry, &address, nullptr, nullptr, nullptr);
      if (name == nullptr || entry.st_size == 0) continue;
      const unsigned type = GELF_ST_TYPE(entry.st_info);
      if (type == STT_OBJECT) variables.push_back(address);
      if (type == STT_FUNC) starts.emplace(name, address);
      if (type == STT_FUNC || type == STT_OBJECT) symbols_.insert({address, {name, entry.st_size}});
    }
  }

  const std::vector<Operation>& operations_around(std::uint64_t offset) {
    const auto after = std::ranges::upper_bound(functions_, offset, {}, &rewriter::Interval::begin);
    if (after == functions_.begin() || !std::prev(after)->contains(offset)) return operations_[0];
    const auto [entry, is_new] = operations_.try_emplace(std::prev(after)->begin);
    if (is_new) entry->second = read_function(*std::prev(after));
    return entry->second;
  }

  std::multimap<std::string, std::uint64_t> starts;  // of functions, by symbol
  std::vector<std::uint64_t> variables;

 private:
  // "table+8", or nothing.
  [[nodiscard]] std::string symbol_at(std::uint64_t address) const {
    auto next = symbols_.upper_bound(address);
    if (next == symbols_.begin() || address - (--next)->first >= next->second.second) return {};
    return next->second.first + (address == next->first ? "" : fmt::format("+{}", address - next->first));
  }

  std::optional<Operation> operation_of(const rewriter::Instruction& instruction, rewriter::Interval function,
                                        const rewriter::StackFrame& frame) {
    Operation operation;
    operation.bytes = {instruction.address, instruction.end()};
    const rewriter::Memory& memory = instruction.memory;
    const auto displacement = static_cast<std::uint32_t>(memory.displacement);
    if (instruction.is_call() || (instruction.is_direct_branch() && !function.contains(instruction.target))) {
      operation.calls = true;
      operation.effect = imports_.callee_of(instruction);
      if (operation.effect.empty() && instruction.has_target())
        operation.effect = symbol_at(instruction.target);
      // A branch into the function's other part is no call.
      if (!instruction.is_call() && operation.effect.find_first_of("+.") != std::string::npos)
        return std::nullopt;
      operation.exact = fmt::format("{} {}", operation.effect, instruction.target);
    } else if (instruction.accesses_memory() || instruction.is_string) {
      operation.in_frame = frame.holds(memory);
      operation.names_variable = memory.is_global();
      const std::string kind = fmt::format("{}{}", instruction.stores ? 'w' : 'r', instruction.size);
      operation.exact =
          fmt::format("{} {} {} {}", kind, operation.in_frame, operation.names_variable, displacement);
      operation.effect = kind + (memory.is_global()   ? symbol_at(displacement)
                                 : operation.in_frame ? ""
                                                      : fmt::format("+{}", displacement));
    } else {
      return std::nullopt;
    }
    return operation;
  }

  std::vector<Operation> read_function(rewriter::Interval function) {
    const std::vector<rewriter::Instruction> code =
        rewriter::decode_all(elf_.bytes_in(function), function.begin);
    const rewriter::StackFrame frame(code);
    std::vector<Operation> operations;
    for (const rewriter::Instruction& instruction : code) {
      if (auto operation = operation_of(instruction, function, frame))
        operations.push_back(std::move(*operation));
    }
    add_anchors(function, operations);
    return operations;
  }

  void add_anchors(rewriter::Interval function, std::vector<Operation>& operations) {
    const std::string symbol = symbol_at(function.begin);
    Dwarf_Addr bias = 0;
    Dwarf_Die* unit = dwfl_module_nextcu(module_, nullptr, &bias);
    while (unit != nullptr && dwarf_haspc(unit, function.begin - bias) <= 0)
      unit = dwfl_module_nextcu(module_, unit, &bias);
    if (symbol.empty() || unit == nullptr) return;

    // Spills come and go with any edit, so the uses of a frame are told apart from the rest of their line.
    std::map<std::tuple<std::string, int, bool>, std::vector<Operation*>> lines;
    for (Operation& operation : operations) {
      Dwarf_Line* line = dwarf_getsrc_die(unit, operation.bytes.begin - bias);
      const char* file = dwarf_linesrc(line, nullptr, nullptr);
      int number = 0;
      if (file == nullptr || dwarf_lineno(line, &number) != 0) continue;
      const std::string_view path = file;
      lines[{std::string(path.substr(path.rfind('/') + 1)), number, operation.in_frame}].push_back(
          &operation);
    }
    std::map<std::uint32_t, std::vector<const std::vector<Operation*>*>> by_hash;
    for (const auto& [place, members] : lines) {
      std::string effects = std::get<std::string>(place);
      for (const Operation* member : members) effects += " " + member->effect;
      by_hash[XXH32(effects.data(), effects.size(), 0)].push_back(&members);
    }
    for (const auto& [hash, alike] : by_hash) {
      for (std::size_t line = 0; line < alike.size(); ++line) {
        for (std::size_t index = 0; index < alike[line]->size(); ++index) {
          (*alike[line])[index]->anchor =
              fmt::format("{} {:08x} {}/{} {}", symbol, hash, line + 1, alike.size(), index + 1);
        }
      }
    }
  }

  MappedFile file_;
  rewriter::ElfFile elf_;
  rewriter::Imports imports_{elf_};
  std::vector<rewriter::Interval> functions_;
  std::unique_ptr<Dwfl, void (*)(Dwfl*)> session_{dwfl_begin(&find_debug_files), dwfl_end};
  Dwfl_Module* module_ = nullptr;                                           // libdwfl's functions accept null
  std::map<std::uint64_t, std::pair<std::string, std::uint64_t>> symbols_;  // name and size, by address
  std::map<std::uint64_t, std::vector<Operation>> operations_;              // by function
};

AnchorMap::AnchorMap(const std::string& path) {
  try {
    contents_ = std::make_unique<Contents>(path);
  } catch (const std::runtime_error&) {
    // Nothing is known, then.
  }
}

AnchorMap::~AnchorMap() = default;

std::string AnchorMap::anchor_of(std::uint64_t offset) {
  if (!contents_) return {};
  const std::vector<Operation>& operations = contents_->operations_around(offset);
  const auto next =
      std::ranges::upper_bound(operations, offset, {}, [](const Operation& one) { return one.bytes.end; });
  const auto anchor = [](const Operation& operation, char where) {
    return operation.anchor.empty() ? "" : operation.anchor + where;
  };
  if (next != operations.end() && next->bytes.contains(offset)) {
    return anchor(*next, offset == next->bytes.begin ? at_start : at_last_byte);
  }
  if (next != operations.begin() && std::prev(next)->calls && std::prev(next)->bytes.end == offset) {
    return anchor(*std::prev(next), just_after);
  }
  return next == operations.end() ? "" : anchor(*next, somewhere_before);
}

std::optional<std::uint64_t> AnchorMap::find(const std::string& anchor) {
  if (!contents_ || anchor.empty()) return std::nullopt;
  std::vector<std::uint64_t> found;
  const auto [first, last] = contents_->starts.equal_range(anchor.substr(0, anchor.find(' ')));
  for (auto function = first; function != last; ++function) {
    for (const Operation& operation : contents_->operations_around(function->second)) {
      if (operation.anchor + anchor.back() != anchor) continue;
      const bool from_end = anchor.back() == at_last_byte || anchor.back() == just_after;
      found.push_back(from_end ? operation.bytes.end - (anchor.back() == at_last_byte ? 1 : 0)
                               : operation.bytes.begin);
    }
  }
  return found.size() == 1 ? std::optional(found.front()) : std::nullopt;
}

AnchorMap::Lookalikes AnchorMap::lookalikes_of(std::uint64_t offset) {
  if (!contents_) return {};
  const std::vector<Operation>& operations = contents_->operations_around(offset);
  const auto own =
      std::ranges::find_if(operations, [&](const Operation& one) { return one.bytes.contains(offset); });
  if (own == operations.end()) return {};
  Lookalikes lookalikes{{}, own->names_variable};
  for (const Operation& other : operations) {
    if (&other == &*own || other.exact != own->exact) continue;
    lookalikes.offsets.push_back(offset == own->bytes.begin ? other.bytes.begin : other.bytes.end - 1);
  }
  return lookalikes;
}

std::vector<std::uint64_t> AnchorMap::variables() const {
  return contents_ ? contents_->variables : std::vector<std::uint64_t>();
}

}  // namespace retread
