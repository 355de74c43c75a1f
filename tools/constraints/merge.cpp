// `retread merge`: combines what was learned in several places.
#include <fmt/core.h>

#include "common/messages.h"
#include "common/user_error.h"
#include "constraints/file/constraints_file.h"
#include "tools/constraints/commands.h"
#include "tools/constraints/lesson.h"
#include "tools/explore/database.h"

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

int run_merge(Arguments arguments) {
  Options options(
      {.command = "merge",
       .usages = {"-o OUTPUT FILE..."},
       .description =
           "Combines constraints files, or coverage databases of 'retread explore'. The result is\n"
           "the same in any order. If OUTPUT exists, it is added to.",
       .example = "retread merge -o server.constraints ci-*.constraints"});
  std::string output;
  options.text("output,o", "OUTPUT", output, "the file to create or add to");
  options.text("constraints,c", "OUTPUT", output, "the same");
  Operands operands = options.parse(arguments);
  std::vector<std::string>& inputs = operands.names;
  inputs.insert(inputs.end(), operands.command.begin(), operands.command.end());
  if (output.empty()) options.reject("-o OUTPUT is missing");
  if (inputs.empty()) options.reject("there is no FILE to merge");
  if (is_coverage_database(inputs.front())) {
    merge_coverage_databases(output, inputs);
    return 0;
  }

  const Constraints merged = update_constraints_file(output, [&inputs](Constraints& sum) {
    for (const std::string& input : inputs) merge_checked(sum, load_constraints(input), input);
  });
  say(describe_contents(output, merged));
  return 0;
}

}  // namespace retread
