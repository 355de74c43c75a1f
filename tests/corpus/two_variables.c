// Two variables must agree. The reader takes them in the opposite order from the writer.
#include <pthread.h>

#include "timing.h"

static int length = 1;
static int checksum = 7;

static void* append(void* unused) {
  length = 2;  // racing
  delay(0, 60);
  checksum = 14;
  return unused;
}

static void* verify(void* unused) {
  delay(30, 25);
  const int sum = checksum;
  delay(0, 0);
  require(sum == 7 * length);
  return unused;
}

int main(int argc, char** argv) {
  choose_timing(argc);
  pthread_t threads[2];
  pthread_create(&threads[0], NULL, append, argv);
  pthread_create(&threads[1], NULL, verify, argv);
  pthread_join(threads[0], NULL);
  pthread_join(threads[1], NULL);
  return 0;
}
