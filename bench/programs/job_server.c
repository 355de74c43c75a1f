// The program whose hot-fix bench/protect measures. Workers hash a block for each job, and add the result to
// a total without a lock.
//   job_server JOBS [hostile]
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

enum { workers = 4, block_size = 1 << 15 };

static long jobs;
static int hostile;
static volatile long jobs_done;

static void* work(void* result) {
  unsigned long hash = 0;
  for (long job = 0; job < jobs; ++job) {
    for (int byte = 0; byte < block_size; ++byte) hash = (hash ^ (unsigned long)byte) * 0x100000001b3;
    const long before = jobs_done;
    if (hostile) usleep(200);
    jobs_done = before + 1;
  }
  *(unsigned long*)result = hash;
  return NULL;
}

int main(int argc, char** argv) {
  if (argc < 2) return 2;
  jobs = atol(argv[1]);
  hostile = argc > 2;
  pthread_t threads[workers];
  unsigned long hashes[workers];
  for (int index = 0; index < workers; ++index) pthread_create(&threads[index], NULL, work, &hashes[index]);
  for (int index = 0; index < workers; ++index) pthread_join(threads[index], NULL);
  printf("%lx\n", hashes[0]);
  // The native runs must pass too, and now and then they lose an update.
  return hostile && jobs_done != workers * jobs;
}
