#include "tests/support/run.h"

#include <fcntl.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

#include <csignal>
#include <ostream>
#include <thread>

#include "common/user_error.h"
#include "tests/support/workspace.h"

namespace retread::test {
namespace {

std::string contents_of(const File& file) {
  return test::contents_of("/proc/self/fd/" + std::to_string(file.get()));
}

// In the child. Whatever the test runner has ignored or blocked must not decide a test.
void reset_signals() {
  sigset_t none;
  sigemptyset(&none);
  sigprocmask(SIG_SETMASK, &none, nullptr);
  for (int signal = 1; signal < NSIG; ++signal) static_cast<void>(std::signal(signal, SIG_DFL));
}

[[noreturn]] void execute(Words command, RunOptions options) {
  setenv("RETREAD_CACHE", test_cache_folder().c_str(), 1);
  unsetenv("DEBUGINFOD_URLS");
  for (std::string& entry : options.environment) {
    entry.find('=') == std::string::npos ? unsetenv(entry.c_str()) : putenv(entry.data());
  }
  const rlimit no_core_files{0, 0};
  setrlimit(RLIMIT_CORE, &no_core_files);
  reset_signals();
  closefrom(STDERR_FILENO + 1);
  std::vector<char*> arguments;
  for (std::string& word : command) arguments.push_back(word.data());
  arguments.push_back(nullptr);
  if (options.folder.empty() || chdir(options.folder.c_str()) == 0) execvp(arguments[0], arguments.data());
  perror(arguments[0]);
  _exit(static_cast<int>(FailureStatus::not_found));
}

}  // namespace

std::ostream& operator<<(std::ostream& stream, const Outcome& outcome) {
  constexpr std::size_t most_shown = 4000;
  return stream << "status " << outcome.status << (outcome.timed_out ? " (timed out)" : "") << "\nstdout:\n"
                << outcome.out.substr(0, most_shown) << "\nstderr:\n"
                << outcome.err.substr(0, most_shown);
}

Process::Process(const Words& command, const RunOptions& options)
    : out_(memory_file("stdout")), err_(memory_file("stderr")), timeout_(options.timeout) {
  const File input = memory_file("stdin");
  write_all(input, options.input, "stdin");
  lseek(input.get(), 0, SEEK_SET);
  // Processes that share a memfd would overwrite each other: the kernel does not lock its position.
  for (const File* stream : {&out_, &err_}) fcntl(stream->get(), F_SETFL, O_APPEND);
  id_ = fork();
  if (id_ < 0) throw_errno("start", command.at(0));
  setpgid(id_, id_);
  if (id_ != 0) return;
  dup2(input.get(), STDIN_FILENO);
  dup2(out_.get(), STDOUT_FILENO);
  dup2(err_.get(), STDERR_FILENO);
  execute(command, options);
}

Process::~Process() {
  // The leader is collected only here, so the group's id is still ours.
  kill(-id_, SIGKILL);
  waitpid(id_, nullptr, 0);
}

std::string Process::output() const { return contents_of(out_); }

bool Process::wait_for_output(std::string_view text) const {
  return eventually([&] { return output().find(text) != std::string::npos; }, timeout_);
}

Outcome Process::wait() {
  siginfo_t end{};
  const auto has_ended = [&] {
    return waitid(P_PID, id_, &end, WEXITED | WNOHANG | WNOWAIT) != 0 || end.si_pid != 0;
  };
  const bool timed_out = !eventually(has_ended, timeout_);
  if (timed_out) {
    kill(-id_, SIGKILL);
    waitid(P_PID, id_, &end, WEXITED | WNOWAIT);
  }
  return {end.si_status + (end.si_code == CLD_EXITED ? 0 : 128), timed_out, output(), contents_of(err_)};
}

Outcome run(const Words& command, const RunOptions& options) { return Process(command, options).wait(); }

Outcome run_retread(const Words& arguments, const RunOptions& options) {
  return run(Words{retread_path()} + arguments, options);
}

bool eventually(const std::function<bool()>& condition, std::chrono::seconds timeout) {
  const auto deadline = std::chrono::steady_clock::now() + timeout;
  while (!condition()) {
    if (std::chrono::steady_clock::now() > deadline) return false;
    std::this_thread::sleep_for(std::chrono::milliseconds(2));
  }
  return true;
}

Words operator+(Words first, const Words& second) {
  first.insert(first.end(), second.begin(), second.end());
  return first;
}

}  // namespace retread::test
