// A server that gives each connection a ticket, and a client that wants them all to differ. They meet at the
// Unix socket $SOCKET.
#pragma once

#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#include <set>

#include "tests/explore/programs/scenarios.h"

inline int open_socket(int (*attach)(int, const sockaddr*, socklen_t)) {
  sockaddr_un address{AF_UNIX, {}};
  std::string_view(std::getenv("SOCKET")).copy(address.sun_path, sizeof address.sun_path - 1);
  const int descriptor = socket(AF_UNIX, SOCK_STREAM, 0);
  require(attach(descriptor, reinterpret_cast<const sockaddr*>(&address), sizeof address) == 0);
  return descriptor;
}

// Unless `atomic`, a ticket is read in one critical section and used up in another.
inline void serve_tickets(int workers, bool atomic) {
  static std::mutex mutex;
  static int next = 0;
  unlink(std::getenv("SOCKET"));
  const int listener = open_socket(bind);
  require(listen(listener, workers) == 0);
  for (;;) {
    std::thread([atomic, connection = accept(listener, nullptr, nullptr)] {
      const int ticket = locked(mutex, [atomic] { return atomic ? next++ : next; });
      if (!atomic) locked(mutex, [ticket] { next = ticket + 1; });
      require(write(connection, &ticket, sizeof ticket) == sizeof ticket);
      close(connection);
    }).detach();
  }
}

// The pause between two requests is far longer than the server takes for one.
inline void fetch_tickets(int count) {
  std::vector<int> connections;
  for (int i = 0; i < count; ++i) {
    connections.push_back(open_socket(connect));
    usleep(5000);
  }
  std::set<int> tickets;
  for (const int connection : connections) {
    int ticket = 0;
    require(read(connection, &ticket, sizeof ticket) == sizeof ticket && tickets.insert(ticket).second);
  }
}
