// Mozilla-8: the headers arrive before the asynchronous write has returned the request that their handler
// uses.
#include "timing.h"

struct Request {
  int suspended;
};

struct Connection {
  struct Request* write_request;
};

static void* on_headers_available(void* argument) {
  const struct Connection* connection = argument;
  intrude();
  mend_wait();
  connection->write_request->suspended = 1;  // racing
  return NULL;
}

int main(int argc, char** argv) {
  (void)argv;
  choose_timing(argc);
  struct Connection* connection = calloc(1, sizeof *connection);
  struct Request request = {0};
  pthread_t socket_thread;
  pthread_create(&socket_thread, NULL, on_headers_available, connection);
  window();
  connection->write_request = &request;  // racing
  mend_signal();
  pthread_join(socket_thread, NULL);
  require(request.suspended);
  return 0;
}
