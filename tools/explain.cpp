#include "constraints/diagnosis/hot_fix.h"
#include "tools/commands.h"
#include "tools/shared_options.h"

namespace retread {

int run_explain(Arguments arguments) {
  Options options({.command = "explain",
                   .usages = {"DIR [-c FILE] [--check]"},
                   .description =
                       "Prints the untested interleaving behind a recorded failure. It only replays, unless\n"
                       "--check is given. Exits with 1 if it finds none.",
                   .example = "retread explain crash-7 -c server.constraints"});
  std::string file;
  bool check = false;
  SubjectSettings settings;
  options.text("constraints,c", "FILE", file, "what passing runs have shown, and any hot-fixes");
  options.flag("check", check, "prove the cause by running the command again, as 'learn --avoid' does");
  add_server_options(options, settings.server);
  const std::string folder = options.parse_operand(arguments, "DIR");
  check_server_options(options, settings.server);
  if (!check && !settings.server.client.empty()) options.reject("--client goes with --check");
  return explain_failure(folder, file, settings, check);
}

}  // namespace retread
