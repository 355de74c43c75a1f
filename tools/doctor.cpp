#include "tools/commands.h"
#include "tools/doctor/checks.h"

namespace retread {

int run_doctor(Arguments arguments) {
  const Options options({.command = "doctor",
                         .usages = {""},
                         .description =
                             "Checks this host, and says what each missing piece costs and how to get it.\n"
                             "Exits with 1 if programs cannot be recorded or protected here.",
                         .example = "retread doctor"});
  const Operands operands = options.parse(arguments);
  if (!operands.names.empty() || !operands.command.empty()) options.reject("it takes no operands");
  return check_host() ? 0 : 1;
}

}  // namespace retread
