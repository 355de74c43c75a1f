#include "explorer/campaign/contract.h"

#include <cxxabi.h>
#include <fmt/core.h>
#include <fnmatch.h>

#include <cstring>
#include <sstream>

#include "common/files.h"
#include "common/messages.h"
#include "common/text_file.h"
#include "common/user_error.h"
#include "rewriter/imports.h"
#include "rewriter/unwind_tables.h"
#include "supervisor/symbols/symbols.h"

namespace retread::explorer {
namespace {

constexpr std::string_view contract_heading = "retread-contract 1";

// "Table::insert" for the symbol of `Table::insert(int)`.
std::string function_named_by(std::string_view symbol) {
  std::string name(symbol);
  const std::unique_ptr<char, void (*)(void*)> text(
      abi::__cxa_demangle(name.c_str(), nullptr, nullptr, nullptr), std::free);
  return text && symbol.starts_with("_Z") ? std::string(text.get(), std::strcspn(text.get(), "(")) : name;
}

}  // namespace

Contract::Contract(const std::string& path) {
  constexpr std::size_t largest_file = std::size_t{1} << 20U;
  const std::string text = read_text_file(path, largest_file);
  std::map<std::string, std::uint32_t> states{{"object", 0}};
  bool has_heading = false;
  int number = 0;
  for (std::string_view rest = text; !rest.empty();) {
    ++number;
    const std::string_view whole = take_line(rest);
    const std::string line(trimmed(whole.substr(0, whole.find('#'))));
    if (line.empty()) continue;
    const auto reject = [&](std::string_view expected) {
      throw UserError(fmt::format("cannot use the contract {}: line {} is '{}'", path, number, line),
                      fmt::format("it should be {}", expected));
    };
    if (!std::exchange(has_heading, true)) {
      if (line != contract_heading) reject(fmt::format("'{}'", contract_heading));
      continue;
    }
    std::string verb;
    std::string state;
    std::string pattern;
    std::getline(std::istringstream(line) >> verb >> state >> std::ws, pattern);
    if ((verb != "reads" && verb != "writes") || pattern.empty()) {
      reject("'reads' or 'writes', then 'object' or a name for some hidden state, then a function");
    }
    rules_.push_back({verb == "writes", states.try_emplace(state, states.size()).first->second, pattern});
  }
  if (rules_.empty()) throw UserError(fmt::format("cannot use the contract {}: it names no function", path));
}

const Contract::Rule* Contract::rule_for(const std::string& function) const {
  const auto found = std::ranges::find_if(rules_, [&](const Rule& rule) {
    return rule.pattern == function || fnmatch(rule.pattern.c_str(), function.c_str(), 0) == 0;
  });
  return found == rules_.end() || function.empty() ? nullptr : &*found;
}

void Contract::find_calls(std::uint32_t digest, const std::string& path, std::vector<Call>& calls) const {
  const MappedFile file(path);
  const rewriter::ElfFile elf(file.bytes());
  rewriter::Imports imports(elf);
  Symbols symbols;
  std::map<rewriter::Offset, std::string> names;
  const auto name_at = [&](rewriter::Offset entry) {
    const auto [known, is_new] = names.try_emplace(entry);
    const std::vector<SourceFrame> frames =
        is_new ? symbols.frames_at(path, entry) : std::vector<SourceFrame>{};
    if (!frames.empty()) known->second = frames.back().function;
    return known->second;
  };
  for (const rewriter::Interval& function : rewriter::read_unwind_tables(elf).functions) {
    const std::vector<rewriter::Instruction> code =
        rewriter::decode_all(elf.bytes_in(function), function.begin);
    if (rewriter::is_linkage_table(code)) continue;
    for (const rewriter::Instruction& instruction : code) {
      const bool leaves = instruction.flow == rewriter::Flow::jump && !function.contains(instruction.target);
      if (!instruction.is_call() && !leaves && instruction.flow != rewriter::Flow::indirect_jump) continue;
      std::string callee = function_named_by(imports.callee_of(instruction));
      if (callee.empty() && instruction.has_target()) callee = name_at(instruction.target);
      const Rule* rule = rule_for(callee);
      if (rule != nullptr)
        calls.push_back({{site_key(digest, instruction.address), rule->writes, rule->state}, callee});
    }
  }
}

std::vector<Contract::Call> Contract::calls_in(const std::map<std::uint32_t, std::string>& modules) const {
  std::vector<Call> calls;
  if (rules_.empty()) return calls;
  for (const auto& [digest, path] : modules) {
    try {
      find_calls(digest, path, calls);
    } catch (const rewriter::ScanError& error) {
      warn_once(fmt::format("cannot look for the contract's functions in {}: {}", path, error.what()));
    }
  }
  for (const Rule& rule : rules_) {
    if (std::ranges::any_of(calls, [&](const Call& call) { return rule_for(call.function) == &rule; }))
      continue;
    warn_once(fmt::format("the contract names '{}', but the program has no direct call of it", rule.pattern));
  }
  std::ranges::sort(calls, {}, &Call::site);
  return calls;
}

}  // namespace retread::explorer
