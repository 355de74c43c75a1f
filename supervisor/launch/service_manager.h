// Lets a program under retread be a systemd service.
//
// systemd takes the process that it started for the service, and that is retread. It names that process in
// the variables for socket activation and the watchdog, and listens to no other. So the program gets its own
// id in those variables, and its notifications go by way of retread.
#pragma once

#include <sys/types.h>

#include <string>
#include <thread>
#include <vector>

#include "common/files.h"

namespace retread {

// retread's own environment as the program needs it. Without a service manager that is the same.
std::vector<std::string> environment_for_program();

// Passes notifications on while it exists, from a thread of its own, so that no watchdog waits for retread.
class NotificationRelay {
 public:
  explicit NotificationRelay(pid_t program);
  NotificationRelay(const NotificationRelay&) = delete;
  NotificationRelay& operator=(const NotificationRelay&) = delete;
  ~NotificationRelay();

 private:
  void serve() const;

  pid_t program_;
  std::array<File, 2> stop_;  // a pipe
  std::thread thread_;
};

}  // namespace retread
