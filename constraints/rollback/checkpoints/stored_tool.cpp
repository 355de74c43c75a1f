#include "constraints/rollback/checkpoints/stored_tool.h"

#include <sys/stat.h>
#include <sys/wait.h>

#include <filesystem>
#include <sstream>

#include "common/proc_files.h"
#include "common/user_error.h"
#include "constraints/rollback/checkpoints/criu.h"
#include "recorder/recording/checkpoint_files.h"
#include "supervisor/launch/launch.h"

namespace retread {
namespace {

const MappedFile& own_runtime() {
  static const MappedFile file(runtime_library_path());
  return file;
}

}  // namespace

void hold_tool() { own_runtime(); }

void store_tool(const std::string& folder) {
  const auto store = [&folder](std::string_view name, const MappedFile& contents) {
    const std::filesystem::path copy = std::filesystem::path(folder) / name;
    std::error_code ignored;
    std::filesystem::create_directories(copy.parent_path(), ignored);
    replace_file(copy, contents.text(), S_IRWXU, Durability::process_crash);
  };
  store(stored_tool_program, MappedFile("/proc/self/exe"));
  store(stored_tool_runtime, own_runtime());
}

void defer_to_stored_tool(const Recording& recording) {
  const std::filesystem::path folder = std::filesystem::absolute(recording.folder());
  if (!recording.manifest().checkpoint ||
      MappedFile(folder / stored_tool_runtime).text() == own_runtime().text())
    return;
  const std::string path = folder / stored_tool_program;
  if (std::error_code ignored; std::filesystem::equivalent(path, tool_path(), ignored))
    throw UserError("its copy of retread is damaged", "fetch an intact copy of the recording");
  // A pack keeps no permissions.
  if (access(path.c_str(), X_OK) != 0) chmod(path.c_str(), S_IRWXU);
  Program program{path, {path}, {"RETREAD_CRIU=" + Criu().path()}};
  std::istringstream words(proc_file(getpid(), "cmdline"));
  words.ignore(std::numeric_limits<std::streamsize>::max(), '\0');
  for (std::string word; std::getline(words, word, '\0');) program.arguments.push_back(word);
  for (char** variable = environ; *variable != nullptr; ++variable)
    program.environment.emplace_back(*variable);
  const pid_t child = spawn(program, {}, {});
  // Ctrl-C reaches both, and is the other's to deal with.
  static_cast<void>(std::signal(SIGINT, SIG_IGN));
  RunResult result;
  TEMP_FAILURE_RETRY(waitpid(child, &result.wait_status, 0));
  throw DoneByStoredTool{result.exit_status()};
}

}  // namespace retread
