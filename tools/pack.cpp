#include "recorder/recording/pack.h"
#include "common/user_error.h"
#include "tools/commands.h"

namespace retread {

int run_pack(Arguments arguments) {
  Options options(
      {.command = "pack",
       .usages = {"[-o FILE] DIR"},
       .description =
           "Makes one compressed file of a recording, its programs and its libraries. Every command\n"
           "that takes a recording takes that file, also where the originals are missing.",
       .example = "retread pack crash-7 -o crash-7.tar.zst"});
  std::string output;
  options.text("output,o", "FILE", output, "the new file (default: DIR.tar.zst)");
  const std::string folder = options.parse_operand(arguments, "DIR");
  if (output.empty()) output = folder.substr(0, folder.find_last_not_of('/') + 1) + ".tar.zst";
  try {
    write_pack(Recording(folder), output);
  } catch (const UserError& error) {
    throw error.within("cannot pack " + folder);
  }
  return 0;
}

}  // namespace retread
