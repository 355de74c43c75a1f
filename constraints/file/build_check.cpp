#include "constraints/file/build_check.h"

#include <fmt/core.h>

#include <filesystem>

#include "constraints/file/constraints_file.h"
#include "recorder/recording/module_identity.h"

namespace retread {
namespace {

namespace fs = std::filesystem;

fs::path resolved(const std::string& path) {
  std::error_code error;
  const fs::path real = fs::canonical(path, error);
  return error ? fs::path(path) : real;
}

bool is_build(const ModuleIdentity& identity, const BuildId& id, const ConstrainedModule& module) {
  return (identity.build_id.empty() || identity.build_id == build_id_text(id)) &&
         identity.contents_hash == module.contents_hash;
}

}  // namespace

bool may_be_launcher(const Program& program) {
  const fs::path executable = resolved(checked_executable(program.path, program.path));
  const fs::path folder = executable.parent_path();
  return executable != resolved(program.path) || folder == "/usr/bin" || folder == "/bin" ||
         folder == "/usr/sbin" || folder == "/sbin";
}

UserError BuildCheck::changed(const std::string& path, const BuildId& learned, const std::string& now) const {
  const std::string before = build_id_text(learned);
  const std::string how = now.empty() || now == before
                              ? "its code or data differs"
                              : fmt::format("build id {:.8}…, now {:.8}…", before, now);
  return UserError(fmt::format("{} has changed since {} was learned ({})", path, file_, how),
                   "carry the constraints over with 'retread carry', learn into a new constraints file, or "
                   "put the earlier build back");
}

void BuildCheck::check_file(const std::string& path, const BuildId& learned) const {
  std::error_code ignored;
  if (!fs::is_regular_file(path, ignored)) return;
  const ModuleIdentity now = identify_module(path);
  const auto matches = [&](const auto& entry) { return is_build(now, entry.first, entry.second); };
  if (std::ranges::none_of(constraints_.modules, matches)) throw changed(path, learned, now.build_id);
}

bool BuildCheck::check(const Program& program) const {
  const fs::path executable = resolved(checked_executable(program.path, program.path));
  const ModuleIdentity identity = identify_module(executable);
  const bool known = std::ranges::any_of(
      constraints_.modules, [&](const auto& entry) { return is_build(identity, entry.first, entry.second); });
  const bool launches = !known && may_be_launcher(program);
  // With a search path of the user's, a library may come from anywhere; `mismatch` sees which it is.
  const bool libraries_move = std::ranges::any_of(program.environment, [](const std::string& variable) {
    return variable.starts_with("LD_LIBRARY_PATH=");
  });
  bool named = false;
  for (const auto& [id, module] : constraints_.modules) {
    const std::string name = module.file_name();
    if (name == executable.filename()) check_file(executable, id);
    if (module.is_program ? launches : !libraries_move) check_file(module.path, id);
    for (const std::string& argument : std::span(program.arguments).subspan(1)) {
      named |= fs::path(argument).filename() == name;
    }
  }
  const bool only_libraries = std::ranges::none_of(constraints_.sites, [&](const auto& entry) {
    return constraints_.modules.at(entry.first.module).is_program;
  });
  return known || launches || named || (only_libraries && !constraints_.sites.empty()) ||
         constraints_.modules.empty();
}

std::optional<UserError> BuildCheck::mismatch(const ModuleNotice& notice) const {
  if (constraints_.modules.contains(notice.build_id)) return std::nullopt;
  const fs::path path = notice.path.data();
  for (const auto& [id, module] : constraints_.modules) {
    if (module.file_name() == path.filename()) return changed(path, id, build_id_text(notice.build_id));
  }
  return std::nullopt;
}

Constraints load_constraints_for(const Program& program, const std::string& file) {
  Constraints constraints = load_constraints(file);
  if (BuildCheck(file, constraints).check(program)) return constraints;
  const auto learned = std::ranges::max_element(constraints.modules, {},
                                                [](const auto& entry) { return entry.second.is_program; });
  throw UserError(fmt::format("{} is not the binary that {} was learned from ({}): the build id differs",
                              program.path, file, learned->second.path),
                  "learn constraints for this program");
}

}  // namespace retread
