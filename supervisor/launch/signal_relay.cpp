#include "supervisor/launch/signal_relay.h"

#include <sys/syscall.h>
#include <sys/wait.h>

#include <algorithm>
#include <array>

#include "common/user_error.h"
#include "supervisor/launch/launch.h"
#include "supervisor/launch/process_tree.h"

namespace retread {
namespace {

// These need a handler: the kernel does not let a thread's own fault wait behind a mask.
constexpr std::array fault_signals{SIGSEGV, SIGBUS, SIGILL, SIGFPE, SIGABRT};

constexpr std::array ending_signals{SIGINT, SIGTERM, SIGHUP, SIGQUIT};

std::atomic<pid_t> program_for_faults;
std::atomic<bool> told_to_end;

// A crash of retread would take the program with it, so the crashed thread waits for the program instead.
void on_fault_signal(int signal, siginfo_t* info, void* /*context*/) {
  if (info->si_code <= 0 && info->si_pid != getpid()) {
    if (info->si_pid != program_for_faults) kill(program_for_faults, signal);
    return;
  }
  constexpr std::string_view text =
      "retread: internal fault; the program runs on, but nothing more is reported\n";
  [[maybe_unused]] const ssize_t written = write(STDERR_FILENO, text.data(), text.size());
  RunResult result;
  const bool collected = TEMP_FAILURE_RETRY(waitpid(program_for_faults, &result.wait_status, 0)) > 0;
  _exit(collected ? result.exit_status() : static_cast<int>(FailureStatus::own));
}

bool is_ignored(int signal) {
  struct sigaction action {};
  return sigaction(signal, nullptr, &action) == 0 && action.sa_handler == SIG_IGN;
}

bool is_stop(int signal) { return signal == SIGTSTP || signal == SIGTTIN || signal == SIGTTOU; }

// The terminal signals the whole foreground group, except that a hang-up goes to the session's leader alone.
// A program that signals its own group reaches retread too.
bool reached_program_too(const siginfo_t& info) {
  if (info.si_code <= 0) return descends_from_retread(info.si_pid);
  const int signal = info.si_signo;
  if (signal == SIGHUP || signal == SIGCONT) return getsid(0) != getpid();
  return signal == SIGINT || signal == SIGQUIT || signal == SIGWINCH || is_stop(signal);
}

}  // namespace

bool has_been_told_to_end() { return told_to_end; }

SignalRelay::SignalRelay(Mode mode, Mailbox& mailbox) : mode_(mode), mailbox_(mailbox) {
  if (mode == Mode::forward) {
    sigfillset(&taken_);
  } else {
    sigemptyset(&taken_);
    sigaddset(&taken_, SIGCHLD);
    for (const int signal : ending_signals) {
      if (!is_ignored(signal)) sigaddset(&taken_, signal);
    }
  }
  sigprocmask(SIG_BLOCK, &taken_, &inherited_.mask);
  // While SIGCHLD is ignored, the kernel throws exit statuses away.
  inherited_.children_ignored = std::signal(SIGCHLD, SIG_DFL) == SIG_IGN;
}

void SignalRelay::start(pid_t program) {
  program_ = program;
  if (mode_ == Mode::forward) {
    program_handle_ = File(static_cast<int>(syscall(SYS_pidfd_open, program, 0)));
    program_for_faults = program;
    struct sigaction action {};
    action.sa_sigaction = on_fault_signal;
    action.sa_flags = SA_SIGINFO | SA_RESTART;
    for (const int signal : fault_signals) {
      sigaction(signal, &action, nullptr);
      sigdelset(&taken_, signal);
    }
    sigprocmask(SIG_SETMASK, &taken_, nullptr);
  }
  thread_ = std::thread([this] { serve(); });
}

void SignalRelay::forward_to(const std::set<pid_t>& orphans) {
  const std::lock_guard guard(orphans_lock_);
  orphans_.clear();
  for (const pid_t orphan : orphans)
    orphans_.emplace_back(static_cast<int>(syscall(SYS_pidfd_open, orphan, 0)));
}

void SignalRelay::finish() {
  if (!thread_.joinable()) return;
  finishing_ = true;
  pthread_kill(thread_.native_handle(), SIGCHLD);
  thread_.join();
  if (mode_ == Mode::forward) {
    for (const int signal : fault_signals) static_cast<void>(std::signal(signal, SIG_DFL));
  }
  const timespec at_once{};
  for (siginfo_t info{}; sigtimedwait(&taken_, &info, &at_once) > 0;) {
    if (mode_ == Mode::interrupt) handle(info);
  }
}

SignalRelay::~SignalRelay() {
  finish();
  if (inherited_.children_ignored) static_cast<void>(std::signal(SIGCHLD, SIG_IGN));
  sigprocmask(SIG_SETMASK, &inherited_.mask, nullptr);
}

void SignalRelay::serve() {
  for (siginfo_t info{}; !finishing_;) {
    if (sigwaitinfo(&taken_, &info) > 0) handle(info);
  }
}

void SignalRelay::handle(const siginfo_t& info) {
  const int signal = info.si_signo;
  if (std::ranges::count(ending_signals, signal) != 0) asked_to_end_ = true;
  // To a daemon, a hang-up is no request to end.
  if (std::ranges::count(ending_signals, signal) != 0 && signal != SIGHUP) told_to_end = true;
  if (signal == SIGCHLD) {
    mailbox_.wake();
  } else if (mode_ == Mode::interrupt) {
    interruption_ = signal;
    mailbox_.wake();
  } else if (reached_program_too(info)) {
    // Passing it on would double it.
  } else if (const std::lock_guard guard(orphans_lock_); !orphans_.empty()) {
    for (const File& orphan : orphans_) syscall(SYS_pidfd_send_signal, orphan.get(), signal, nullptr, 0);
  } else if (info.si_code == SI_QUEUE) {
    sigqueue(program_, signal, info.si_value);
  } else if (program_handle_.is_open()) {
    syscall(SYS_pidfd_send_signal, program_handle_.get(), signal, nullptr, 0);
  } else {
    kill(program_, signal);
  }
  if (is_stop(signal)) stop_signal_ = signal;
  if (signal == SIGCONT) stop_signal_ = 0;
  if (stop_signal_ != 0) stop_with_program();
}

// The shell watches retread, so retread stops when the program has obeyed a request to stop, and only then.
void SignalRelay::stop_with_program() {
  siginfo_t state{};
  if (waitid(P_PID, program_, &state, WSTOPPED | WNOHANG | WNOWAIT) != 0 || state.si_pid == 0) return;
  sigset_t stop;
  sigemptyset(&stop);
  sigaddset(&stop, stop_signal_);
  pthread_kill(pthread_self(), std::exchange(stop_signal_, 0));
  pthread_sigmask(SIG_UNBLOCK, &stop, nullptr);
  pthread_sigmask(SIG_BLOCK, &stop, nullptr);
}

}  // namespace retread
