// Each check tries the thing itself, and throws a UserError with the cause and the cure.
#include "tools/doctor/checks.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <poll.h>
#include <sys/personality.h>
#include <sys/ptrace.h>
#include <sys/syscall.h>
#include <sys/wait.h>

#include <filesystem>

#include "common/messages.h"
#include "common/temporary_folder.h"
#include "constraints/rollback/checkpoints/criu.h"
#include "replayer/debug/debuggers.h"
#include "supervisor/launch/cache_folder.h"
#include "supervisor/launch/launch.h"

namespace retread {
namespace {

constexpr const char* host_needs =
    "retread needs glibc 2.34 or later, and a security policy that lets a process change its own code";

void check_runtime() {
  SharedSession session(Activity::run);
  LaunchSettings settings;
  settings.custody = Custody::first_process;
  const RunResult result = launch(find_program({"/bin/sh", "-c", ":"}), session, settings);
  const std::vector<std::string>& complaints = result.failures.empty() ? result.warnings : result.failures;
  if (result.runtime_started && complaints.empty() && result.exit_status() == 0) return;
  throw UserError(complaints.empty() ? "it does not run inside /bin/sh" : complaints.front(), host_needs);
}

std::string sample_program_path() {
  return std::filesystem::path(runtime_library_path()).replace_filename("doctor-sample");
}

// What a command of retread's has printed on stdout. Throws if it fails, or has anything to say.
std::string output_of(std::vector<std::string> arguments, bool may_speak = false) {
  const File output = memory_file("retread-doctor");
  const File errors = memory_file("retread-doctor");
  ProcessSettings settings;
  settings.output = output.get();
  settings.errors = errors.get();
  const std::string command = arguments.front();
  arguments.insert(arguments.begin(), tool_path());
  const pid_t process = spawn(find_program(arguments), settings, {});
  constexpr int patience_in_milliseconds = 60'000;
  const File handle(static_cast<int>(syscall(SYS_pidfd_open, process, 0)));
  pollfd ended{handle.get(), POLLIN, 0};
  const bool hangs = handle.is_open() && poll(&ended, 1, patience_in_milliseconds) == 0;
  if (hangs) kill(process, SIGKILL);
  RunResult result;
  waitpid(process, &result.wait_status, 0);

  const auto contents = [](const File& file) {
    return read_file(fmt::format("/proc/self/fd/{}", file.get()), std::size_t{1} << 20U);
  };
  const std::string said = contents(errors);
  if (result.exit_status() == 0 && (may_speak || said.empty())) return contents(output);
  const std::string what = hangs          ? "hangs"
                           : said.empty() ? fmt::format("ends with status {}", result.exit_status())
                                          : "says: " + said.substr(0, said.find('\n'));
  throw UserError(fmt::format("'retread {}' of a small threaded program {}", command, what), host_needs);
}

void check_record_and_replay() {
  const TemporaryFolder folder;
  const std::string recorded = output_of({"record", "-o", folder / "recording", "--", sample_program_path()});
  if (recorded.empty() || output_of({"replay", folder / "recording"}) != recorded)
    throw UserError("the replay of a small threaded program prints something else than its recording did");
}

void check_learn_and_protect() {
  const TemporaryFolder folder;
  output_of({"record", "--serial", "-o", folder / "recording", "--", sample_program_path()});
  output_of({"learn", "-c", folder / "constraints", folder / "recording"}, true);
  output_of({"protect", "-c", folder / "constraints", "--", sample_program_path()});
}

void check_addresses() {
  constexpr unsigned long query = 0xffffffff;
  const int before = personality(query);
  if (before == -1 || personality(before | ADDR_NO_RANDOMIZE) == -1) {
    throw UserError("it cannot be turned off: " + error_text(errno),
                    "use a seccomp profile that allows personality(ADDR_NO_RANDOMIZE)");
  }
  personality(before);
}

void check_ptrace() {
  const pid_t child = fork();
  if (child < 0) throw_errno("start", "a process");
  if (child == 0) _exit(pause());
  const int error = ptrace(PTRACE_SEIZE, child, nullptr, nullptr) == 0 ? 0 : errno;
  kill(child, SIGKILL);
  waitpid(child, nullptr, 0);
  if (error != 0)
    throw UserError(error_text(error),
                    "set kernel.yama.ptrace_scope to 0 or 1; in a container, allow ptrace");
}

void check_disk() {
  constexpr std::uintmax_t least = std::uintmax_t{1} << 30U;
  for (const std::string& folder : {std::string("."), TemporaryFolder().path() + "/..", cache_folder()}) {
    if (folder.empty()) throw UserError("no folder can be made for the scan cache", "set RETREAD_CACHE");
    const std::string place = std::filesystem::absolute(folder).lexically_normal();
    const std::uintmax_t room = std::filesystem::space(place).available;
    if (room < least)
      throw UserError(fmt::format("{} has {} MiB free", place, room >> 20U),
                      "make room, or bound recordings with --max-size");
  }
}

void check_criu() { Criu::tried(); }

struct HostCheck {
  std::string_view name;
  void (*run)();
  bool essential;
  std::string_view cost;
};

constexpr std::array host_checks{
    HostCheck{"runtime", check_runtime, true, "nothing works"},
    HostCheck{"record and replay", check_record_and_replay, true,
              "recordings cannot be made, or not trusted"},
    HostCheck{"learn and protect", check_learn_and_protect, true, "programs cannot be protected"},
    HostCheck{"address randomisation", check_addresses, true, "only protect works"},
    HostCheck{"ptrace", check_ptrace, false,
              "no backtraces in recordings, no replay of packs, no replay --gdb, no rollback"},
    HostCheck{"disk", check_disk, false, "a recording stops when the disk is full; the program goes on"},
    HostCheck{"gdb", require_gdb, false, "no replay --gdb"},
    HostCheck{"rr", [] { require_rr({}); }, false, "no replay --rr; replay --gdb goes backwards without it"},
    HostCheck{"CRIU", check_criu, false,
              "a rollback replays the run from its start, and record cannot keep only the end of one"},
};

}  // namespace

bool check_host() {
  bool usable = true;
  for (const HostCheck& check : host_checks) {
    try {
      check.run();
      fmt::print("{}      {}\n", coloured(stdout, Colour::green, "ok"), check.name);
    } catch (const UserError& error) {
      usable = usable && !check.essential;
      fmt::print("{} {}: {}\n        cost: {}\n",
                 coloured(stdout, check.essential ? Colour::red : Colour::yellow, "missing"), check.name,
                 printable(error.what()), check.cost);
      if (!error.way_out().empty()) fmt::print("        cure: {}\n", error.way_out());
    }
  }
  return usable;
}

}  // namespace retread
