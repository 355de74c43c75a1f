// One thread checks a pointer and then uses it, while another clears it.
#include "timing.h"

struct Session {
  int requests;
};

static struct Session* volatile session;

static void* serve(void* unused) {
  if (session != NULL) {  // racing
    window();
    session->requests++;
  }
  return unused;
}

static void* hang_up(void* unused) {
  intrude();
  session = NULL;  // racing
  return unused;
}

int main(int argc, char** argv) {
  (void)argv;
  choose_timing(argc);
  session = calloc(1, sizeof *session);
  run_both(serve, hang_up);
  return 0;
}
