#include "constraints/file/constraints_file.h"

#include <filesystem>

#include "common/shared_file.h"
#include "common/user_error.h"
#include "constraints/file/json_format.h"

namespace retread {
namespace {

namespace fs = std::filesystem;

constexpr std::size_t largest_file = std::size_t{512} << 20U;

bool holds_nothing(const std::string& path) {
  std::error_code error;
  return fs::file_size(path, error) == 0 || error == std::errc::no_such_file_or_directory;
}

}  // namespace

Constraints load_constraints(const std::string& path) {
  const std::string text = read_file(path, largest_file);
  try {
    return parse_constraints(text);
  } catch (const UserError& error) {
    const std::string way_out = "correct or restore the file, or learn into a new one";
    throw UserError(error.what(), error.way_out().empty() ? way_out : error.way_out())
        .within("cannot use the constraints file " + path);
  }
}

Constraints load_constraints_to_extend(const std::string& path) {
  require_replaceable(path);
  return holds_nothing(path) ? Constraints() : load_constraints(path);
}

Constraints update_constraints_file(const std::string& path,
                                    const std::function<void(Constraints&)>& change) {
  const File lock = lock_for_update(path);
  const Constraints before = load_constraints_to_extend(path);
  Constraints after = before;
  change(after);
  if (after != before || holds_nothing(path)) replace_file(path, to_json(after));
  return after;
}

Constraints extend_constraints_file(const std::string& path, const Constraints& learned) {
  return update_constraints_file(path, [&learned](Constraints& constraints) {
    Constraints merged = constraints;
    merged.merge(learned);
    // More training has made a larger guard of these.
    for (const auto& [larger, known] : learned.guards) {
      const GuardFacts facts = merged.guards.contains(larger) ? merged.guards.at(larger) : known;
      std::erase_if(merged.guards, [&larger = larger, &facts](const auto& entry) {
        const auto& [guard, old] = entry;
        const bool may_go = old.standing == Standing::proven ? facts.standing == Standing::proven
                                                             : old.standing != Standing::allowed;
        return may_go && facts.stake >= old.stake && (facts.is_wanted() || !old.is_wanted()) &&
               larger.covers(guard) && guard != larger;
      });
    }
    if (merged.sites != constraints.sites || merged.guards != constraints.guards ||
        merged.modules != constraints.modules) {
      constraints = std::move(merged);
    }
  });
}

}  // namespace retread
