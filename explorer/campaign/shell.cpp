#include "explorer/campaign/shell.h"

#include <fmt/core.h>
#include <poll.h>
#include <sys/syscall.h>
#include <sys/wait.h>

#include "common/user_error.h"
#include "supervisor/launch/launch.h"

namespace retread::explorer {
namespace {

volatile std::sig_atomic_t interrupting_signal = 0;
bool children_were_ignored = false;

}  // namespace

void catch_interruptions() {
  for (const int signal : {SIGINT, SIGTERM, SIGHUP, SIGQUIT}) {
    struct sigaction action {};
    sigaction(signal, nullptr, &action);
    if (action.sa_handler == SIG_IGN) continue;
    action.sa_handler = [](int number) { interrupting_signal = number; };
    sigaction(signal, &action, nullptr);
  }
  // While SIGCHLD is ignored, the kernel throws exit statuses away.
  children_were_ignored |= std::signal(SIGCHLD, SIG_DFL) == SIG_IGN;
}

int interruption() { return interrupting_signal; }

void throw_if_interrupted() {
  if (interruption() != 0) throw Interrupted{interruption()};
}

InheritedSignals original_signals() {
  InheritedSignals signals{.children_ignored = children_were_ignored};
  sigprocmask(SIG_SETMASK, nullptr, &signals.mask);
  return signals;
}

ShellCommand::ShellCommand(std::string role, std::string command, const std::vector<std::string>& environment,
                           const File& input)
    : role_(std::move(role)), command_(std::move(command)) {
  ProcessSettings settings;
  settings.input = input.get();
  settings.output = settings.errors = output_.get();
  const pid_t shell = spawn({"/bin/sh", {"sh", "-c", command_}, environment}, settings, original_signals());
  handle_ = File(static_cast<int>(syscall(SYS_pidfd_open, shell, 0)));
  if (!handle_.is_open()) throw_errno("watch", "the " + role_);
}

ShellCommand::~ShellCommand() {
  if (passed_ || syscall(SYS_pidfd_send_signal, handle_.get(), SIGKILL, nullptr, 0) != 0) return;
  siginfo_t info{};
  TEMP_FAILURE_RETRY(waitid(P_PIDFD, handle_.get(), &info, WEXITED));
}

std::optional<bool> ShellCommand::has_passed(int milliseconds) {
  pollfd ended{handle_.get(), POLLIN, 0};
  if (passed_ || poll(&ended, 1, milliseconds) <= 0) return passed_;
  siginfo_t info{};
  waitid(P_PIDFD, handle_.get(), &info, WEXITED);
  const bool exited = info.si_code == CLD_EXITED;
  passed_ = exited && info.si_status == 0;
  const auto status = static_cast<FailureStatus>(info.si_status);
  if (exited && (status == FailureStatus::cannot_run || status == FailureStatus::not_found)) {
    throw UserError(fmt::format("the shell cannot run the {} '{}'", role_, command_), "try it with 'sh -c'");
  }
  return passed_;
}

}  // namespace retread::explorer
