#include "supervisor/launch/spawn.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <linux/capability.h>
#include <sys/personality.h>
#include <sys/prctl.h>
#include <sys/ptrace.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/wait.h>

#include <algorithm>
#include <array>

#include "common/files.h"
#include "common/user_error.h"

namespace retread {
namespace {

enum class Step { streams, folder, stack_limit, addresses, tracing, execute };

struct Failure {
  Step step;
  int error;
};

std::vector<char*> pointers_to(const std::vector<std::string>& strings) {
  std::vector<char*> pointers(strings.size() + 1);
  std::ranges::transform(strings, pointers.begin(),
                         [](const std::string& text) { return const_cast<char*>(text.c_str()); });
  return pointers;
}

bool redirect(int from, int to) { return from == to || dup2(from, to) == to; }

// The sources must lie above all the numbers that they are given.
bool place_descriptors(const std::map<int, int>& descriptors) {
  return close_range(0, ~0U, CLOSE_RANGE_CLOEXEC) == 0 &&
         std::ranges::all_of(descriptors,
                             [](const auto& entry) { return redirect(entry.second, entry.first); });
}

bool set_soft_limit(int resource, rlim_t value) {
  rlimit limit{};
  getrlimit(resource, &limit);
  limit = {value, std::max(value, limit.rlim_max)};
  return setrlimit(resource, &limit) == 0;
}

bool fix_addresses() {
  constexpr unsigned long query = 0xffffffff;
  const int current = personality(query);
  return current != -1 && personality(current | ADDR_NO_RANDOMIZE) != -1;
}

bool take_on(const ProcessSettings::Identity& identity) {
  __user_cap_header_struct header{_LINUX_CAPABILITY_VERSION_3, 0};
  std::array<__user_cap_data_struct, 2> sets{};
  if (syscall(SYS_capget, &header, sets.data()) != 0 || prctl(PR_SET_KEEPCAPS, 1) != 0 ||
      setresgid(identity.group, identity.group, identity.group) != 0 ||
      setresuid(identity.user, identity.user, identity.user) != 0)
    return false;
  for (__user_cap_data_struct& set : sets) set.inheritable = set.permitted;
  if (syscall(SYS_capset, &header, sets.data()) != 0) return false;
  // Only these outlast the execve.
  for (const unsigned capability : identity.capabilities)
    prctl(PR_CAP_AMBIENT, PR_CAP_AMBIENT_RAISE, capability, 0, 0);
  return true;
}

// Runs in the child. Returns the step that failed, with errno set.
Step execute(const char* path, char* const* arguments, char* const* environment,
             const ProcessSettings& settings, const InheritedSignals& signals) {
  if (!redirect(settings.input, STDIN_FILENO) || !redirect(settings.output, STDOUT_FILENO) ||
      !redirect(settings.errors, STDERR_FILENO)) {
    return Step::streams;
  }
  if (settings.descriptors && !place_descriptors(*settings.descriptors)) return Step::streams;
  if (!settings.working_folder.empty() && chdir(settings.working_folder.c_str()) != 0) return Step::folder;
  if (settings.stack_limit && !set_soft_limit(RLIMIT_STACK, *settings.stack_limit)) return Step::stack_limit;
  if (settings.leads_group) setpgid(0, 0);
  // A limit of one byte also stops dumps to a pipe, which zero does not.
  if (!settings.core_dumps && !set_soft_limit(RLIMIT_CORE, 1)) set_soft_limit(RLIMIT_CORE, 0);
  if (!settings.random_addresses && !fix_addresses()) return Step::addresses;
  if (signals.children_ignored) static_cast<void>(std::signal(SIGCHLD, SIG_IGN));
  sigprocmask(SIG_SETMASK, &signals.mask, nullptr);
  if (settings.tracer && ptrace(PTRACE_TRACEME, 0, nullptr, nullptr) != 0) return Step::tracing;
  execve(path, arguments, environment);
  return Step::execute;
}

UserError explain(Failure failure, const Program& program, const ProcessSettings& settings) {
  const std::string cause = error_text(failure.error);
  switch (failure.step) {
    case Step::streams:
      return UserError("cannot redirect the program's standard streams: " + cause);
    case Step::folder:
      return UserError(fmt::format("cannot enter {}: {}", settings.working_folder, cause));
    case Step::stack_limit:
      return UserError("cannot give the program the stack size limit that it needs: " + cause,
                       "raise the hard limit (ulimit -Hs)");
    case Step::addresses:
      return UserError("cannot turn address randomisation off: personality(): " + cause,
                       "a replay needs the recorded addresses; in a container, use a seccomp profile that "
                       "allows personality(ADDR_NO_RANDOMIZE)");
    case Step::tracing:
      return UserError("a packed recording needs ptrace: " + cause);
    case Step::execute:
      break;
  }
  return UserError(fmt::format("cannot run '{}': {}", program.path, cause), "",
                   failure.error == ENOENT ? FailureStatus::not_found : FailureStatus::cannot_run);
}

}  // namespace

bool ProcessSettings::has_one_output_stream() const {
  struct stat one {};
  struct stat other {};
  return fstat(output, &one) == 0 && fstat(errors, &other) == 0 && one.st_dev == other.st_dev &&
         one.st_ino == other.st_ino;
}

void survive_file_size_limit() {
  // Unlike SIG_IGN, a handler does not outlast an execve.
  if (std::signal(SIGXFSZ, [](int) {}) == SIG_IGN) static_cast<void>(std::signal(SIGXFSZ, SIG_IGN));
}

pid_t spawn(const Program& program, const ProcessSettings& settings, const InheritedSignals& signals) {
  const std::vector<char*> arguments = pointers_to(program.arguments);
  const std::vector<char*> environment = pointers_to(program.environment);
  auto [reader, writer] = make_pipe();
  if (settings.descriptors && !settings.descriptors->empty()) {
    writer = File(fcntl(writer.get(), F_DUPFD_CLOEXEC, settings.descriptors->rbegin()->first + 1));
  }

  const pid_t parent = getpid();
  const pid_t child = fork();
  if (child < 0) throw_errno("start", program.path);
  Failure failure{};
  if (child == 0) {
    // First, since it would undo the next call. If it fails, the tool says what it lacks.
    if (settings.identity) take_on(*settings.identity);
    if (settings.dies_with_retread) prctl(PR_SET_PDEATHSIG, SIGKILL);
    if (getppid() == parent) {
      failure.step = execute(program.path.c_str(), arguments.data(), environment.data(), settings, signals);
      failure.error = errno;
      [[maybe_unused]] const ssize_t written = write(writer.get(), &failure, sizeof failure);
    }
    _exit(static_cast<int>(FailureStatus::own));
  }

  writer = File();
  if (TEMP_FAILURE_RETRY(read(reader.get(), &failure, sizeof failure)) != sizeof failure) return child;
  waitpid(child, nullptr, 0);
  throw explain(failure, program, settings);
}

}  // namespace retread
