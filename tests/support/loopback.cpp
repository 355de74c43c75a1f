#include "tests/support/loopback.h"

#include <netinet/in.h>
#include <sys/socket.h>

#include <stdexcept>

#include "tests/support/run.h"

namespace retread::test {
namespace {

sockaddr_in loopback_address(std::uint16_t port) {
  return {AF_INET, htons(port), {htonl(INADDR_LOOPBACK)}, {}};
}

}  // namespace

std::string free_port() {
  const File probe(socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0));
  sockaddr_in address = loopback_address(0);
  socklen_t size = sizeof address;
  auto* general = reinterpret_cast<sockaddr*>(&address);
  if (bind(probe.get(), general, size) != 0 || getsockname(probe.get(), general, &size) != 0)
    throw std::runtime_error("no port is free");
  return std::to_string(ntohs(address.sin_port));
}

File connect_to(const std::string& port) {
  const sockaddr_in address = loopback_address(std::stoi(port));
  File client(socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0));
  return connect(client.get(), reinterpret_cast<const sockaddr*>(&address), sizeof address) == 0
             ? std::move(client)
             : File();
}

bool wait_for_port(const std::string& port) {
  return eventually([&port] { return connect_to(port).is_open(); });
}

}  // namespace retread::test
