// Takes the signals that reach retread during a run.
//
// They are blocked, and a thread of their own waits for them, so that a slow callback delays none. Since no
// disposition changes before the program starts, it inherits those that retread was given.
#pragma once

#include <atomic>
#include <csignal>
#include <mutex>
#include <set>
#include <thread>
#include <vector>

#include "common/files.h"
#include "runtime/base/mailbox.h"
#include "supervisor/launch/spawn.h"

namespace retread {

// Whether a relay has taken SIGTERM, SIGINT or SIGQUIT.
bool has_been_told_to_end();

class SignalRelay {
 public:
  enum class Mode {
    forward,    // pass on each signal that the program has not been sent too
    interrupt,  // note a request to terminate
  };

  // Blocks the signals. Make it before the program starts, so that none falls in between.
  SignalRelay(Mode mode, Mailbox& mailbox);
  SignalRelay(const SignalRelay&) = delete;
  SignalRelay& operator=(const SignalRelay&) = delete;
  ~SignalRelay();

  [[nodiscard]] const InheritedSignals& inherited() const { return inherited_; }

  // From here on the mailbox is woken whenever a child ends or an interruption comes.
  void start(pid_t program);
  // Once the program has ended, the orphans that it has left get its signals.
  void forward_to(const std::set<pid_t>& orphans);
  // Ends the thread, once it has seen every signal that is pending.
  void finish();

  // The signal that asked retread to terminate, or zero.
  [[nodiscard]] int interruption() const { return interruption_.load(); }
  // Whether such a signal has come, in either mode.
  [[nodiscard]] bool asked_to_end() const { return asked_to_end_.load(); }

 private:
  void serve();
  void handle(const siginfo_t& info);
  void stop_with_program();

  Mode mode_;
  Mailbox& mailbox_;
  sigset_t taken_{};
  InheritedSignals inherited_;
  std::atomic<pid_t> program_ = 0;
  File program_handle_;  // a pidfd, which no later process with the same id answers to
  std::mutex orphans_lock_;
  std::vector<File> orphans_;  // pidfds too
  int stop_signal_ = 0;
  std::atomic<int> interruption_ = 0;
  std::atomic<bool> asked_to_end_ = false;
  std::atomic<bool> finishing_ = false;
  std::thread thread_;
};

}  // namespace retread
