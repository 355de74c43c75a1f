#include "tools/shared_options.h"

#include <fmt/core.h>

#include <charconv>
#include <cstring>

namespace retread {

void add_overhead_option(Options& options, Overhead& overhead) {
  const auto set = [&options, &overhead](const std::string& value) {
    const std::string_view number(value.data(), value.size() - (value.ends_with('%') ? 1 : 0));
    const auto [end, error] = std::from_chars(number.begin(), number.end(), overhead.percent);
    if (value == "none") {
      overhead.percent = Overhead::unlimited;
    } else if (error != std::errc() || end != number.end() ||
               !(overhead.percent >= 0 && overhead.percent <= Overhead::unlimited)) {
      options.reject(
          fmt::format("--max-overhead takes a percentage such as 5 or 2.5%, or 'none', not '{}'", value));
    }
  };
  options.custom("max-overhead", "PERCENT", set,
                 "drop the dearest presumed guards to stay below this (default: 5; 'none')");
}

void add_server_options(Options& options, ServerSettings& server) {
  options.text("client", "SHELL-CMD", server.client,
               "CMD is a server: drive each run with this, then stop it");
  options.text("ready", "SHELL-CMD", server.ready,
               "start the client once this passes (default: once CMD listens)");
  const auto set_signal = [&server, &options](const std::string& name) {
    for (server.stop_signal = 1; server.stop_signal < SIGSYS; ++server.stop_signal) {
      const std::string known = sigabbrev_np(server.stop_signal);
      if (server.stop_signal != SIGKILL && (name == known || name == "SIG" + known)) return;
    }
    options.reject(fmt::format(
        "--stop-signal takes the name of a signal that can be caught, such as INT, not '{}'", name));
  };
  options.custom("stop-signal", "NAME", set_signal, "the signal that stops the server (default: TERM)");
}

void check_server_options(const Options& options, const ServerSettings& server) {
  if (server.client.empty() && (!server.ready.empty() || server.stop_signal != SIGTERM))
    options.reject("--ready and --stop-signal go with --client");
}

}  // namespace retread
