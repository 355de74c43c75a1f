#include "constraints/log/allow.h"
#include "tools/commands.h"

namespace retread {

int run_allow(Arguments arguments) {
  Options options(
      {.command = "allow",
       .usages = {"-c FILE LOG ID...", "-c FILE LOG --all"},
       .description =
           "Allows dependences that 'retread protect' has logged, so that they cause no more stalls.\n"
           "Each line of the log has an ID, and 'retread report' prints it.",
       .example = "retread allow -c server.constraints violations.jsonl 3f9c01b2d4"});
  std::string file;
  bool all = false;
  options.text("constraints,c", "FILE", file, "the constraints file to change");
  options.flag("all", all, "allow all that the log holds, but keep hot-fixes, other rules and proven guards");
  const std::vector<std::string> names = options.parse(arguments).names;
  if (file.empty()) options.reject("-c FILE is missing");
  if (names.empty()) options.reject("LOG is missing");
  if (all == (names.size() > 1)) options.reject("give either IDs or --all");

  allow_entries(file, names.front(), {names.begin() + 1, names.end()});
  return 0;
}

}  // namespace retread
