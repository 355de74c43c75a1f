#include "supervisor/symbols/symbols.h"

#include <cxxabi.h>
#include <dwarf.h>
#include <elfutils/libdwfl.h>

#include <cstdlib>
#include <filesystem>
#include <ranges>

namespace retread {
namespace {

constexpr int deepest_nesting = 200;

std::string or_empty(const char* text) { return text != nullptr ? text : ""; }

// Cuts "ns::f(int) const [clone .cold]" down to "ns::f".
std::string without_parameters(std::string name) {
  const std::size_t last = name.rfind(')');
  if (last == std::string::npos || name.find("::", last) != std::string::npos) return name;
  int depth = 0;
  for (std::size_t at = last; at > 0; --at) {
    if (name[at] == ')') ++depth;
    if (name[at] == '(' && --depth == 0) return name.substr(0, at);
  }
  return name;
}

std::string demangled(std::string symbol) {
  // What follows is a symbol version, or a compiler's mark such as ".cold" or ".0".
  symbol = symbol.substr(0, symbol.find_first_of("@.", 1));
  if (!symbol.starts_with("_Z")) return symbol;
  const std::unique_ptr<char, void (*)(void*)> text(
      abi::__cxa_demangle(symbol.c_str(), nullptr, nullptr, nullptr), std::free);
  return text ? without_parameters(text.get()) : symbol;
}

const char* text_attribute(Dwarf_Die& die, unsigned name) {
  Dwarf_Attribute attribute;
  return dwarf_formstring(dwarf_attr_integrate(&die, name, &attribute));
}

std::optional<Dwarf_Word> number_attribute(Dwarf_Die& die, unsigned name) {
  Dwarf_Attribute attribute;
  Dwarf_Word value = 0;
  if (dwarf_formudata(dwarf_attr_integrate(&die, name, &attribute), &value) != 0) return std::nullopt;
  return value;
}

std::string function_name(Dwarf_Die& function) {
  const char* symbol = text_attribute(function, DW_AT_linkage_name);
  return symbol != nullptr ? demangled(symbol) : or_empty(text_attribute(function, DW_AT_name));
}

// Reads a pair of attributes such as DW_AT_call_file and DW_AT_call_line. dwarf_decl_file would refuse the
// file number 0, which clang uses.
SourceLine source_attributes(Dwarf_Die& die, unsigned file_name, unsigned line_name) {
  Dwarf_Attribute attribute;
  Dwarf_Word index = 0;
  Dwarf_Die unit;
  Dwarf_Files* files = nullptr;
  if (dwarf_formudata(dwarf_attr_integrate(&die, file_name, &attribute), &index) != 0 ||
      dwarf_cu_die(attribute.cu, &unit, nullptr, nullptr, nullptr, nullptr, nullptr, nullptr) == nullptr ||
      dwarf_getsrcfiles(&unit, &files, nullptr) != 0) {
    return {};
  }
  return {or_empty(dwarf_filesrc(files, index, nullptr, nullptr)),
          static_cast<int>(number_attribute(die, line_name).value_or(0)),
          or_empty(text_attribute(unit, DW_AT_comp_dir))};
}

template <typename Visitor>
void for_each_descendant(Dwarf_Die& parent, const Visitor& visit, int depth = 0) {
  Dwarf_Die child;
  if (depth == deepest_nesting || dwarf_child(&parent, &child) != 0) return;
  do {
    visit(child);
    for_each_descendant(child, visit, depth + 1);
  } while (dwarf_siblingof(&child, &child) == 0);
}

// Appends the inlined calls below `scope` that hold `pc`, outermost first.
void find_inlined_calls(Dwarf_Die scope, Dwarf_Addr pc, std::vector<Dwarf_Die>& calls) {
  Dwarf_Die child;
  for (int depth = 0; depth < deepest_nesting && dwarf_child(&scope, &child) == 0; ++depth) {
    while (dwarf_haspc(&child, pc) <= 0) {
      if (dwarf_siblingof(&child, &child) != 0) return;
    }
    if (dwarf_tag(&child) == DW_TAG_inlined_subroutine) calls.push_back(child);
    scope = child;
  }
}

std::optional<Dwarf_Addr> fixed_address(Dwarf_Die& variable) {
  Dwarf_Attribute location;
  Dwarf_Op* operations = nullptr;
  std::size_t count = 0;
  if (dwarf_getlocation(dwarf_attr(&variable, DW_AT_location, &location), &operations, &count) != 0 ||
      count == 0) {
    return std::nullopt;
  }
  if (operations->atom == DW_OP_addr) return operations->number;
  Dwarf_Attribute indexed;
  Dwarf_Addr address = 0;
  if (operations->atom == DW_OP_addrx && dwarf_getlocation_attr(&location, operations, &indexed) == 0 &&
      dwarf_formaddr(&indexed, &address) == 0) {
    return address;
  }
  return std::nullopt;
}

std::optional<Dwarf_Die> type_of(Dwarf_Die& die) {
  Dwarf_Attribute attribute;
  Dwarf_Die type;
  if (dwarf_formref_die(dwarf_attr_integrate(&die, DW_AT_type, &attribute), &type) == nullptr)
    return std::nullopt;
  return type;
}

// Zero when unknown.
Dwarf_Word size_of_type(Dwarf_Die& die) {
  std::optional<Dwarf_Die> type = type_of(die);
  Dwarf_Word size = 0;
  return type && dwarf_aggregate_size(&*type, &size) == 0 ? size : 0;
}

// Makes `offset` count from the member's start.
std::optional<Dwarf_Die> member_at(Dwarf_Die& structure, Dwarf_Word& offset) {
  Dwarf_Die member;
  if (dwarf_child(&structure, &member) != 0) return std::nullopt;
  do {
    const std::optional<Dwarf_Word> start = number_attribute(member, DW_AT_data_member_location);
    if (!start || offset - *start >= size_of_type(member)) continue;
    offset -= *start;
    return member;
  } while (dwarf_siblingof(&member, &member) == 0);
  return std::nullopt;
}

Qualifier qualifier_at(Dwarf_Die variable, Dwarf_Word offset) {
  Qualifier scalar = Qualifier::is_plain;
  std::optional<Dwarf_Die> type = type_of(variable);
  for (int depth = 0; type && depth < deepest_nesting; ++depth) {
    switch (dwarf_tag(&*type)) {
      case DW_TAG_atomic_type:
        return Qualifier::is_atomic;
      case DW_TAG_base_type:
      case DW_TAG_pointer_type:
      case DW_TAG_enumeration_type:
        return scalar;
      case DW_TAG_volatile_type:
        scalar = Qualifier::is_volatile;
        break;
      case DW_TAG_array_type:
        offset %= std::max<Dwarf_Word>(size_of_type(*type), 1);
        break;
      case DW_TAG_structure_type:
      case DW_TAG_class_type:
        if (const std::string name = or_empty(text_attribute(*type, DW_AT_name));
            name.starts_with("atomic<") || name == "atomic_flag") {
          return Qualifier::is_atomic;
        }
        type = member_at(*type, offset);
        break;
      default:
        break;
    }
    if (type) type = type_of(*type);
  }
  return Qualifier::unknown;
}

// Debug entries by the addresses of their code.
class RangeIndex {
 public:
  void add(Dwarf_Die& die) {
    Dwarf_Addr base = 0;
    Dwarf_Addr begin = 0;
    Dwarf_Addr end = 0;
    for (std::ptrdiff_t next = 0; (next = dwarf_ranges(&die, next, &base, &begin, &end)) > 0;) {
      // The linker leaves the code that it has discarded at address zero.
      if (begin != 0 && begin < end) ranges_.emplace(begin, std::pair(end, die));
    }
  }

  [[nodiscard]] std::optional<Dwarf_Die> find(Dwarf_Addr pc) const {
    auto next = ranges_.upper_bound(pc);
    if (next == ranges_.begin() || pc >= (--next)->second.first) return std::nullopt;
    return next->second.second;
  }

 private:
  std::map<Dwarf_Addr, std::pair<Dwarf_Addr, Dwarf_Die>> ranges_;
};

constexpr Dwfl_Callbacks search_callbacks{dwfl_build_id_find_elf, dwfl_standard_find_debuginfo,
                                          dwfl_offline_section_address, nullptr};

}  // namespace

// libdw finds units through .debug_aranges, which clang does not emit, so this keeps indexes of its own.
class Symbols::Module {
 public:
  explicit Module(const std::string& path) {
    std::error_code ignored;
    if (!session_ || !std::filesystem::is_regular_file(path, ignored)) return;
    module_ = dwfl_report_elf(session_.get(), path.c_str(), path.c_str(), -1, 0, true);
    dwfl_report_end(session_.get(), nullptr, nullptr);
    for (Dwarf_Die* unit = nullptr; (unit = dwfl_module_nextcu(module_, unit, &bias_)) != nullptr;) {
      units_.push_back(*unit);
      unit_index_.add(*unit);
    }
  }

  std::vector<SourceFrame> frames_at(Dwarf_Addr address) {
    const Dwarf_Addr pc = address - bias_;
    SourceLine source;
    std::vector<Dwarf_Die> calls;
    std::optional<Dwarf_Die> function;
    if (std::optional<Dwarf_Die> unit = unit_index_.find(pc)) {
      function = functions_of(*unit).find(pc);
      // clang gives no line to an instruction that it has hoisted or merged. The code that it serves follows.
      for (Dwarf_Addr at = pc;
           source.line == 0 && (at == pc || (function && dwarf_haspc(&*function, at) == 1)); ++at) {
        Dwarf_Line* line = dwarf_getsrc_die(&*unit, at);
        if (line == nullptr) break;
        source.file = or_empty(dwarf_linesrc(line, nullptr, nullptr));
        dwarf_lineno(line, &source.line);
        source.folder = or_empty(text_attribute(*unit, DW_AT_comp_dir));
      }
      if (function) find_inlined_calls(*function, pc, calls);
    }

    std::vector<SourceFrame> frames;
    for (Dwarf_Die& call : std::views::reverse(calls)) {
      frames.push_back({function_name(call), source});
      source = source_attributes(call, DW_AT_call_file, DW_AT_call_line);
    }
    const std::optional<Variable> symbol = symbol_at(address, STT_FUNC);
    const std::string name = symbol ? symbol->name : function ? function_name(*function) : "";
    if (!name.empty() || !source.file.empty()) frames.push_back({name, source});
    return frames;
  }

  std::optional<Variable> variable_at(Dwarf_Addr address) {
    std::optional<Variable> variable = symbol_at(address, STT_OBJECT);
    if (!variable) return std::nullopt;
    const auto entry = variables().find(address - variable->offset - bias_);
    if (entry != variables().end()) {
      variable->declaration = source_attributes(entry->second, DW_AT_decl_file, DW_AT_decl_line);
      variable->qualifier = qualifier_at(entry->second, variable->offset);
    }
    return variable;
  }

  std::optional<Variable> thread_local_at(std::uint64_t distance) {
    Dwarf_Addr bias = 0;
    Elf* elf = dwfl_module_getelf(module_, &bias);
    GElf_Phdr segment{};
    for (int index = 0; segment.p_type != PT_TLS; ++index) {
      if (elf == nullptr || gelf_getphdr(elf, index, &segment) == nullptr) return std::nullopt;
    }
    const std::uint64_t alignment = std::max<std::uint64_t>(segment.p_align, 1);
    const std::uint64_t offset = (segment.p_memsz + alignment - 1) / alignment * alignment - distance;
    for (int index = 1; index < dwfl_module_getsymtab(module_); ++index) {
      GElf_Sym symbol;
      GElf_Addr address = 0;
      const char* name =
          dwfl_module_getsym_info(module_, index, &symbol, &address, nullptr, nullptr, nullptr);
      if (name != nullptr && GELF_ST_TYPE(symbol.st_info) == STT_TLS &&
          offset - symbol.st_value < symbol.st_size)
        return Variable{demangled(name), offset - symbol.st_value, {}};
    }
    return std::nullopt;
  }

 private:
  std::optional<Variable> symbol_at(Dwarf_Addr address, unsigned type) {
    GElf_Off offset = 0;
    GElf_Sym symbol;
    const char* name = dwfl_module_addrinfo(module_, address, &offset, &symbol, nullptr, nullptr, nullptr);
    if (name == nullptr || offset >= symbol.st_size || GELF_ST_TYPE(symbol.st_info) != type)
      return std::nullopt;
    return Variable{demangled(name), offset, {}};
  }

  const RangeIndex& functions_of(Dwarf_Die& unit) {
    const auto [entry, is_new] = function_indexes_.try_emplace(dwarf_dieoffset(&unit));
    RangeIndex& index = entry->second;
    if (is_new) {
      for_each_descendant(unit, [&index](Dwarf_Die& die) {
        if (dwarf_tag(&die) == DW_TAG_subprogram) index.add(die);
      });
    }
    return index;
  }

  std::map<Dwarf_Addr, Dwarf_Die>& variables() {
    if (variables_) return *variables_;
    variables_.emplace();
    for (Dwarf_Die& unit : units_) {
      for_each_descendant(unit, [this](Dwarf_Die& die) {
        if (dwarf_tag(&die) != DW_TAG_variable) return;
        if (const auto address = fixed_address(die)) variables_->emplace(*address, die);
      });
    }
    return *variables_;
  }

  std::unique_ptr<Dwfl, void (*)(Dwfl*)> session_{dwfl_begin(&search_callbacks), dwfl_end};
  Dwfl_Module* module_ = nullptr;  // libdwfl's functions accept null
  Dwarf_Addr bias_ = 0;
  std::vector<Dwarf_Die> units_;
  RangeIndex unit_index_;
  std::map<Dwarf_Off, RangeIndex> function_indexes_;
  std::optional<std::map<Dwarf_Addr, Dwarf_Die>> variables_;
};

std::string SourceLine::brief() const {
  if (file.empty() || line == 0) return {};
  return file.substr(file.rfind('/') + 1) + ":" + std::to_string(line);
}

Symbols::Symbols() = default;
Symbols::~Symbols() = default;

Symbols::Module& Symbols::module(const std::string& path) {
  std::unique_ptr<Module>& entry = modules_[path];
  if (!entry) entry = std::make_unique<Module>(path);
  return *entry;
}

std::vector<SourceFrame> Symbols::frames_at(const std::string& module_path, std::uint64_t offset) {
  return module(module_path).frames_at(offset);
}

std::optional<Variable> Symbols::variable_at(const std::string& module_path, std::uint64_t offset) {
  return module(module_path).variable_at(offset);
}

std::optional<Variable> Symbols::thread_local_at(const std::string& program_path, std::uint64_t distance) {
  return module(program_path).thread_local_at(distance);
}

}  // namespace retread
