// MySQL-5: the status printer checks a connection's `proc_info`, which is cleared before it is printed.
#include "timing.h"

struct Connection {
  long id;
  const char* proc_info;
};

static struct Connection* connection;
static char status[32];

static void* print_status(void* unused) {
  mend_lock();
  if (connection->proc_info != NULL) {  // racing
    window();
    memcpy(status, connection->proc_info, strlen(connection->proc_info));  // racing
  }
  mend_unlock();
  return unused;
}

static void* do_command(void* unused) {
  intrude();
  mend_lock();
  connection->proc_info = NULL;
  mend_unlock();
  return unused;
}

int main(int argc, char** argv) {
  (void)argv;
  choose_timing(argc);
  connection = calloc(1, sizeof *connection);
  connection->proc_info = "sorting result";
  run_both(print_status, do_command);
  require(strlen(status) < sizeof status);
  return 0;
}
