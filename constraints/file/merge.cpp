#include "constraints/file/merge.h"

#include <fmt/core.h>

#include "common/messages.h"
#include "common/user_error.h"
#include "constraints/file/constraints_file.h"

namespace retread {
namespace {

void merge_checked(Constraints& sum, const Constraints& more, const std::string& path) {
  for (const auto& [id, theirs] : more.modules) {
    for (const auto& [known_id, ours] : sum.modules) {
      if (known_id == id && ours.contents_hash != theirs.contents_hash) {
        throw UserError(fmt::format("cannot merge {}: its {} has the build id of {}, but other code", path,
                                    theirs.path, ours.path));
      }
      if (!sum.modules.contains(id) && ours.file_name() == theirs.file_name()) {
        warn_once(
            fmt::format("the files were learned from different builds of {}; each keeps its own constraints",
                        ours.file_name()));
      }
    }
  }
  sum.stall_limit = sum == Constraints() ? more.stall_limit : std::max(sum.stall_limit, more.stall_limit);
  sum.merge(more);
}

}  // namespace

Constraints merge_constraints_files(const std::string& output, const std::vector<std::string>& inputs) {
  return update_constraints_file(output, [&inputs](Constraints& sum) {
    for (const std::string& input : inputs) merge_checked(sum, load_constraints(input), input);
  });
}

}  // namespace retread
