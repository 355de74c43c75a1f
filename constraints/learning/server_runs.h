// Gets a server through one run: starts it, waits until it is ready, drives it with a client, and stops it.
#pragma once

#include <csignal>

#include "supervisor/launch/launch.h"

namespace retread {

struct ServerSettings {
  std::string client;  // for the shell; empty if the program is no server
  std::string ready;   // for the shell; empty to wait for a listening socket
  int stop_signal = SIGTERM;
};

struct ServerResult {
  RunResult server;
  // If the server has ended well, or by the stop signal: how the client has failed, which is empty if it has
  // passed.
  std::optional<std::string> client_failure;
};

// Like `launch`.
ServerResult launch_server(const Program& program, SharedSession& session, const LaunchSettings& launching,
                           const ServerSettings& server);

}  // namespace retread
