// rr records the replay, which is an ordinary process tree to it.
#include <fmt/core.h>

#include <filesystem>

#include "common/messages.h"
#include "replayer/debug/child.h"
#include "replayer/debug/debuggers.h"

namespace retread {
namespace {

// rr buffers system calls by patching them from a preloaded library, which the recorded environment leaves
// out.
std::vector<std::string> rr_record(const std::vector<std::string>& options,
                                   const std::vector<std::string>& command) {
  std::vector<std::string> words{"rr", "record", "--no-syscall-buffer"};
  words.insert(words.end(), options.begin(), options.end());
  words.insert(words.end(), command.begin(), command.end());
  return words;
}

}  // namespace

void require_rr(const std::vector<std::string>& rr_arguments) {
  const TemporaryFolder folder;
  const File output = memory_file("rr-output");
  // Of two such options the last counts.
  const pid_t rr =
      start_tool(rr_record(rr_arguments, {"--output-trace-dir=" + folder / "trace", "true"}), output.get());
  if (rr < 0)
    throw UserError("cannot run rr: it is not installed",
                    "install it with 'apt-get install rr', or use --gdb");
  if (await_tool(rr) == 0) return;
  constexpr std::size_t longest_output = std::size_t{1} << 20U;
  std::string said = read_file(fmt::format("/proc/self/fd/{}", output.get()), longest_output);
  said.erase(0, said.find_first_not_of('\n'));
  throw UserError(
      "rr cannot record on this machine, not even 'true': " + said.substr(0, said.find('\n')),
      "rr needs a processor that it knows, hardware performance counters (which most virtual machines "
      "lack) and kernel.perf_event_paranoid at most 1; 'retread pack' moves the recording to such a "
      "machine, and --gdb works here");
}

int replay_under_rr(const Recording& recording, const std::vector<std::string>& rr_arguments) {
  // rr runs one thread at a time, and may take any time over it.
  const std::vector<std::string> replay{std::filesystem::read_symlink("/proc/self/exe"),
                                        "replay",
                                        "--search-limit",
                                        "0",
                                        "--stall-limit",
                                        std::to_string(UINT32_MAX),
                                        std::filesystem::absolute(recording.folder())};
  const int status = await_tool(start_tool(rr_record(rr_arguments, replay)));
  const std::optional<Ending>& ending = recording.manifest().ending;
  if (ending && status != ending->exit_status()) {
    throw UserError(fmt::format("under rr it ended with status {}, but was recorded with {}", status,
                                ending->exit_status()));
  }
  say(fmt::format("rr has the trace; debug it with: rr replay --onprocess {}",
                  shell_words(std::array{recording.manifest().arguments.at(0)})));
  return status;
}

}  // namespace retread
