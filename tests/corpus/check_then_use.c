// One thread checks a pointer and then uses it, while another clears it.
#include <pthread.h>

#include "timing.h"

struct Session {
  int requests;
};

static struct Session* volatile session;

static void* serve(void* unused) {
  if (session != NULL) {  // racing
    delay(0, 60);
    session->requests++;
  }
  return unused;
}

static void* hang_up(void* unused) {
  delay(30, 25);
  session = NULL;  // racing
  return unused;
}

int main(int argc, char** argv) {
  choose_timing(argc);
  session = calloc(1, sizeof *session);
  pthread_t threads[2];
  pthread_create(&threads[0], NULL, serve, argv);
  pthread_create(&threads[1], NULL, hang_up, argv);
  pthread_join(threads[0], NULL);
  pthread_join(threads[1], NULL);
  return 0;
}
