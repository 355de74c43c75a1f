#include "replayer/debug/listener.h"

#include <fmt/core.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <sys/socket.h>
#include <sys/un.h>

#include <sstream>

#include "common/messages.h"
#include "common/proc_files.h"
#include "common/user_error.h"

namespace retread {
namespace {

// A debugger can read the user's files through retread, and any user can reach a port.
bool is_own_user(const sockaddr_in& peer, const sockaddr_in& own) {
  const auto name = [](const sockaddr_in& end) {
    return fmt::format("{:08X}:{:04X}", end.sin_addr.s_addr, ntohs(end.sin_port));
  };
  // A client's socket may be one for IPv6, whose addresses end in the same digits.
  std::istringstream lines(proc_file(getpid(), "net/tcp") + proc_file(getpid(), "net/tcp6"));
  for (std::string line; std::getline(lines, line);) {
    std::istringstream fields(line);
    std::array<std::string, 8> field;
    for (std::string& each : field) fields >> each;
    constexpr std::string_view established = "01";
    if (field[1].ends_with(name(peer)) && field[2].ends_with(name(own)) && field[3] == established)
      return field[7] == std::to_string(geteuid()) || field[7] == "0";
  }
  return false;
}

}  // namespace

File listen_at(const std::string& path) {
  sockaddr_un address{.sun_family = AF_UNIX, .sun_path = {}};
  if (path.size() >= sizeof address.sun_path)
    throw UserError("the path " + path + " is too long for a socket", "set TMPDIR to a shorter one");
  path.copy(address.sun_path, path.size());
  File listener(socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0));
  if (bind(listener.get(), reinterpret_cast<sockaddr*>(&address), sizeof address) != 0 ||
      listen(listener.get(), 1) != 0)
    throw_errno("listen at", path);
  return listener;
}

File listen_on_port(std::uint16_t& port) {
  sockaddr_in address{AF_INET, htons(port), {htonl(INADDR_LOOPBACK)}, {}};
  socklen_t size = sizeof address;
  File listener(socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0));
  const int on = 1;
  setsockopt(listener.get(), SOL_SOCKET, SO_REUSEADDR, &on, sizeof on);
  setsockopt(listener.get(), IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);
  if (bind(listener.get(), reinterpret_cast<sockaddr*>(&address), size) != 0 ||
      listen(listener.get(), 1) != 0 ||
      getsockname(listener.get(), reinterpret_cast<sockaddr*>(&address), &size) != 0)
    throw_errno("listen on", fmt::format("port {}", port));
  port = ntohs(address.sin_port);
  return listener;
}

std::optional<File> accept_debugger(const File& listener, const std::function<bool()>& gives_up) {
  constexpr int interval_ms = 100;
  while (!gives_up()) {
    if (pollfd waiting{listener.get(), POLLIN, 0}; poll(&waiting, 1, interval_ms) <= 0) continue;
    sockaddr_in peer{};
    sockaddr_in own{};
    socklen_t size = sizeof peer;
    File connection(accept4(listener.get(), reinterpret_cast<sockaddr*>(&peer), &size, SOCK_CLOEXEC));
    if (connection.get() < 0) continue;
    size = sizeof own;
    getsockname(connection.get(), reinterpret_cast<sockaddr*>(&own), &size);
    if (own.sin_family != AF_INET || is_own_user(peer, own)) return connection;
    say("a connection that is not this user's has been turned away");
  }
  return std::nullopt;
}

}  // namespace retread
