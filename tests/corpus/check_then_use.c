// One thread checks a pointer and then uses it, while another clears it.
#include "timing.h"

struct Session {
  int requests;
};

static struct Session* volatile session;

static void* serve(void* unused) {
  mend_lock();
  if (session != NULL) {  // racing
    window();
    session->requests++;
  }
  mend_unlock();
  return unused;
}

static void* hang_up(void* unused) {
  intrude();
  mend_lock();
  session = NULL;  // racing
  mend_unlock();
  return unused;
}

int main(int argc, char** argv) {
  (void)argv;
  choose_timing(argc);
  session = calloc(1, sizeof *session);
  run_both(serve, hang_up);
  return 0;
}
