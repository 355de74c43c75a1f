#include "replayer/debug/child.h"

#include <spawn.h>
#include <sys/wait.h>
#include <unistd.h>

#include <algorithm>
#include <csignal>

#include "supervisor/launch/launch.h"

namespace retread {

pid_t start_tool(const std::vector<std::string>& command, int output) {
  std::vector<char*> words(command.size() + 1);
  std::ranges::transform(command, words.begin(),
                         [](const std::string& word) { return const_cast<char*>(word.c_str()); });
  posix_spawn_file_actions_t actions;
  posix_spawn_file_actions_init(&actions);
  for (const int stream : {STDOUT_FILENO, STDERR_FILENO}) {
    if (output >= 0) posix_spawn_file_actions_adddup2(&actions, output, stream);
  }
  pid_t process = -1;
  if (posix_spawnp(&process, words[0], &actions, nullptr, words.data(), environ) != 0) process = -1;
  posix_spawn_file_actions_destroy(&actions);
  return process;
}

bool has_ended(pid_t child) {
  siginfo_t info{};
  return waitid(P_PID, child, &info, WEXITED | WNOHANG | WNOWAIT) != 0 || info.si_pid != 0;
}

int await_tool(pid_t process) {
  RunResult result;
  TEMP_FAILURE_RETRY(waitpid(process, &result.wait_status, 0));
  return result.exit_status();
}

}  // namespace retread
