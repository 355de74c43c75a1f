#include "analysis/suppressions.h"

#include <fmt/core.h>

#include "common/text_file.h"
#include "common/user_error.h"

namespace retread::analysis {
namespace {

// ThreadSanitizer's names of C++ functions end in their parameters, and retread's do not.
bool matches_frame(std::string_view pattern, const Frame& frame) {
  const std::size_t parameters = pattern.rfind('(');
  return matches_pattern(pattern, frame.function) || matches_pattern(pattern, frame.source.file) ||
         matches_pattern(pattern, frame.module) ||
         (parameters != std::string_view::npos && parameters != 0 &&
          matches_pattern(std::string(pattern.substr(0, parameters)) + "$", frame.function));
}

bool covers_operation(std::string_view type, std::string_view pattern, const Operation& operation) {
  if (operation.stack.empty()) return false;
  if (type == "race_top") return matches_frame(pattern, operation.stack.front());
  if (type == "called_from_lib") return matches_pattern(pattern, operation.stack.front().module);
  const auto in_stack = [&](const Stack& stack) {
    return std::ranges::any_of(stack, [&](const Frame& frame) { return matches_frame(pattern, frame); });
  };
  if (type == "deadlock") {
    return in_stack(operation.stack) || std::ranges::any_of(operation.locks, in_stack, &HeldLock::taken);
  }
  return type == "race" &&
         (in_stack(operation.stack) || matches_pattern(pattern, operation.object.variable) ||
          matches_pattern(pattern, operation.object.module));
}

}  // namespace

bool matches_pattern(std::string_view pattern, std::string_view text) {
  if (text.empty()) return false;
  bool at_start = pattern.starts_with('^');
  if (at_start) pattern.remove_prefix(1);
  const bool at_end = pattern.ends_with('$');
  if (at_end) pattern.remove_suffix(1);
  for (;; at_start = false) {
    const std::string_view piece = pattern.substr(0, pattern.find('*'));
    const bool last = piece.size() == pattern.size();
    if (last && at_end) return at_start ? text == piece : text.ends_with(piece);
    const std::size_t found = text.find(piece);
    if (found == std::string_view::npos || (at_start && found != 0)) return false;
    if (last) return true;
    text.remove_prefix(found + piece.size());
    pattern.remove_prefix(piece.size() + 1);
  }
}

void Suppressions::add(std::string_view text, const std::string& name) {
  constexpr auto types = std::to_array<std::string_view>(
      {"race", "race_top", "deadlock", "called_from_lib", "mutex", "signal", "thread"});
  if (text.find('\0') != std::string_view::npos) {
    throw UserError(fmt::format("{} is not a suppression file: it holds zero bytes", name),
                    "save it as UTF-8");
  }
  for (int number = 1; !text.empty(); ++number) {
    const std::string_view line = take_line(text);
    if (line.empty() || line.starts_with('#')) continue;
    const std::string_view type = line.substr(0, line.find(':'));
    const std::string_view pattern = trimmed(line.substr(std::min(type.size() + 1, line.size())));
    if (std::ranges::find(types, type) == types.end() || pattern.empty()) {
      throw UserError(fmt::format("{}:{}: '{}' is not a suppression", name, number, line),
                      "write TYPE:PATTERN, where TYPE is race, race_top, deadlock or called_from_lib");
    }
    rules_.push_back({std::string(type), std::string(pattern)});
  }
}

bool Suppressions::cover(const Report& report) const {
  return std::ranges::any_of(rules_, [&](const Rule& rule) {
    return (rule.type == "deadlock") == (report.detector->kind == "deadlock") &&
           std::ranges::any_of(report.operations, [&](const Operation& operation) {
             return covers_operation(rule.type, rule.pattern, operation);
           });
  });
}

}  // namespace retread::analysis
