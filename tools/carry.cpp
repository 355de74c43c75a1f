#include "constraints/carry/carry.h"
#include "tools/commands.h"

namespace retread {

int run_carry(Arguments arguments) {
  Options options(
      {.command = "carry",
       .usages = {"-c FILE -o NEW-FILE [--strict] [BUILD...]"},
       .description =
           "Carries constraints over to new builds of a program or its libraries, by source position,\n"
           "and names those that no longer fit. Without BUILD, looks at the paths in FILE.",
       .example = "retread carry -c server-1.4.constraints -o server-1.5.constraints build/server"});
  std::string file;
  std::string output;
  options.text("constraints,c", "FILE", file, "the constraints of the old build");
  options.text("output,o", "NEW-FILE", output, "where the result goes: a new file, or FILE itself");
  bool strict = false;
  options.flag("strict", strict, "fail, and write nothing, if a hot-fix or proven guard would be lost");
  Operands operands = options.parse(arguments);
  operands.names.insert(operands.names.end(), operands.command.begin(), operands.command.end());
  if (file.empty()) options.reject("-c FILE is missing");
  if (output.empty()) options.reject("-o NEW-FILE is missing");
  carry_file(file, output, operands.names, strict);
  return 0;
}

}  // namespace retread
