// Mozilla-7: an event that arrives before the input stream is set up is ignored, and its reader hangs.
#include <semaphore.h>

#include "timing.h"

static sem_t data_ready;
static sem_t* input_stream;

static void* open_connection(void* unused) {
  window();
  input_stream = &data_ready;  // racing
  mend_signal();
  sem_wait(&data_ready);
  return unused;
}

static void* on_data_available(void* unused) {
  intrude();
  mend_wait();
  if (input_stream != NULL) sem_post(input_stream);  // racing
  return unused;
}

int main(int argc, char** argv) {
  (void)argv;
  choose_timing(argc);
  limit_time();
  sem_init(&data_ready, 0, 0);
  run_both(open_connection, on_data_available);
  return 0;
}
