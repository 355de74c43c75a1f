#include "constraints/file/merge.h"
#include "common/messages.h"
#include "constraints/learning/lesson.h"
#include "explorer/campaign/database.h"
#include "tools/commands.h"

namespace retread {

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
  say(describe_contents(output, merge_constraints_files(output, inputs)));
  return 0;
}

}  // namespace retread
