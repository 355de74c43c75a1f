// Gets a server through one run: starts it, waits until it is ready, drives it with a client, and stops it.
#pragma once

#include <csignal>

#include "tools/launch.h"
#include "tools/options.h"

namespace retread {

struct ServerSettings {
  std::string client;  // for the shell; empty if the program is no server
  std::string ready;   // for the shell; empty to wait for a listening socket
  int stop_signal = SIGTERM;

  void add_options(Options& options);
  // Rejects the other two options without --client.
  void check(const Options& options) const;
};

// Like `launch`. The result's status is 0 if the client passed and the server ended as it was asked to;
// otherwise it is that of the one which failed.
RunResult launch_server(const Program& program, SharedSession& session, const LaunchSettings& launching,
                        const ServerSettings& server);

}  // namespace retread
