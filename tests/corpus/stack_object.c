// A job on the main thread's stack is filled in after its thread has been started.
#include "timing.h"

struct Job {
  const char* text;
  int length;
};

static void* work(void* argument) {
  const struct Job* job = argument;
  intrude();
  mend_wait();
  require(job->length == 4 && job->text[0] == 'j');  // racing
  return NULL;
}

int main(int argc, char** argv) {
  (void)argv;
  choose_timing(argc);
  struct Job job = {NULL, 0};
  pthread_t thread;
  pthread_create(&thread, NULL, work, &job);
  window();
  job.text = "jobs";
  job.length = 4;  // racing
  mend_signal();
  pthread_join(thread, NULL);
  return 0;
}
