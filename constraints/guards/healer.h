// `protect --heal`: has another process find a guard against each failure, while the program goes on.
// `find_remedy` in constraints/diagnosis/hot_fix.h is that other side.
#pragma once

#include "constraints/guards/protection.h"
#include "constraints/rollback/patient.h"

namespace retread {

class Healer {
 public:
  // Is told what a new guard in the file is against, or nothing when the threads should wait for none any
  // more.
  using Listener = std::function<void(std::optional<LogEntry>)>;

  Healer(std::string file, Listener listener) : file_(std::move(file)), listener_(std::move(listener)) {}
  Healer(const Healer&) = delete;
  Healer& operator=(const Healer&) = delete;
  ~Healer() { stop(); }

  [[nodiscard]] bool is_at_work() const { return worker_ != 0; }
  // Whether the program should go gently until a guard comes.
  [[nodiscard]] bool expects_guard() const;
  // Empty if it has no use for another recording now.
  std::string folder_for_recording();

  void note_failure(const RollbackOutcome& outcome);
  void note_end(pid_t child, int wait_status);
  // Call it often.
  void look();
  // When the program has ended: waits for the guard that is on its way, unless retread is told to end.
  void finish();

 private:
  void stop();
  void give_up(const std::string& reason);

  std::string file_;
  Listener listener_;
  pid_t worker_ = 0;
  File output_;
  File errors_;
  std::chrono::steady_clock::time_point began_;
  std::string recording_;
  std::string unexplained_;  // the last recording that has led to no guard
  pid_t process_ = 0;
};

// Whether `--heal` has made the guard.
inline bool is_remedy(const Guard& guard, const GuardFacts& facts) {
  return guard.origin == ViolationKind::hot_fix && !facts.recording.empty();
}

}  // namespace retread
