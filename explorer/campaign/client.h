// Drives a server through one run: starts the client once the server listens, and asks the server to stop
// once the client has ended.
#pragma once

#include <chrono>

#include "explorer/campaign/run.h"
#include "explorer/campaign/shell.h"

namespace retread::explorer {

class Client {
 public:
  Client(std::string command, const std::vector<std::string>& environment)
      : command_(std::move(command)), environment_(environment) {}

  // Call it every few milliseconds while the server runs. Returns false once the server has ignored the
  // request to stop for long enough.
  bool advance(const Run& run);
  // For when the server has ended by itself. Returns whether the client has, or never started.
  bool await_end(int milliseconds) { return !shell_ || shell_->has_passed(milliseconds).has_value(); }

  [[nodiscard]] bool has_started() const { return shell_.has_value(); }
  [[nodiscard]] bool has_stopped_server() const { return stopped_at_.has_value(); }
  // Turns a run that has passed so far into a failed one, if the client has failed.
  void judge(Run& run);

 private:
  using Clock = std::chrono::steady_clock;

  void note(const Message& message);

  std::string command_;
  const std::vector<std::string>& environment_;
  std::size_t messages_seen_ = 0;
  File server_;  // a pidfd
  bool listens_ = false;
  std::optional<Clock::time_point> start_at_;
  std::optional<ShellCommand> shell_;
  std::optional<Clock::time_point> stopped_at_;
};

}  // namespace retread::explorer
