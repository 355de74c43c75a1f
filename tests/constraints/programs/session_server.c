// A server with a check-then-use bug, and its client.
//   session_server serve SOCKET
//   session_server benign|hostile|quit SOCKET      exits with 1 if the bug struck
#include <sys/socket.h>
#include <sys/un.h>

#include "tests/corpus/timing.h"

static volatile int logged_in;
static int served_a_stranger;

static void* serve(void* unused) {
  if (logged_in) {
    window();
    served_a_stranger = !logged_in;
  }
  return unused;
}

static void* log_out(void* unused) {
  intrude();
  logged_in = 0;
  return unused;
}

static int run_server(int listener, const struct sockaddr_un* address) {
  unlink(address->sun_path);
  require(bind(listener, (const struct sockaddr*)address, sizeof *address) == 0 && listen(listener, 8) == 0);
  for (char request = 0; request != 'q';) {
    const int client = accept(listener, NULL, NULL);
    require(read(client, &request, 1) == 1);
    choose_timing(request == 'h' ? 2 : 1);
    logged_in = 1;
    served_a_stranger = 0;
    run_both(serve, log_out);
    require(write(client, served_a_stranger ? "n" : "y", 1) == 1);
    close(client);
  }
  return 0;
}

int main(int argc, char** argv) {
  struct sockaddr_un address = {.sun_family = AF_UNIX};
  require(argc == 3 && strlen(argv[2]) < sizeof address.sun_path);
  memcpy(address.sun_path, argv[2], strlen(argv[2]));
  const int channel = socket(AF_UNIX, SOCK_STREAM, 0);
  if (argv[1][0] == 's') return run_server(channel, &address);
  char reply = 0;
  if (connect(channel, (struct sockaddr*)&address, sizeof address) != 0) return 2;
  return write(channel, argv[1], 1) != 1 || read(channel, &reply, 1) != 1 || reply != 'y';
}
