#include <fmt/core.h>

#include "constraints/guards/control.h"
#include "tools/commands.h"

namespace retread {

int run_control(Arguments arguments) {
  Options options(
      {.command = "control",
       .usages = {"PID reload|off|observe|on|checkpoint|rollback|status"},
       .description =
           "Tells a running 'retread protect' to read its constraints file again, to stop protecting,\n"
           "only to log, to protect again, to take a checkpoint, or to roll back as a drill. The program "
           "keeps\n"
           "running.",
       .example = "retread control \"$(systemctl show -P MainPID ledger)\" reload"});
  const std::vector<std::string> words = options.parse(arguments).names;
  if (words.size() != 2 || words[0].empty() ||
      words[0].find_first_not_of("0123456789") != std::string::npos) {
    options.reject("give a process id and what it is to do");
  }
  fmt::print("{}", ask_protect(words[0], words[1]));
  return 0;
}

}  // namespace retread
