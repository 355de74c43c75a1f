// Two threads that compute: each sorts and hashes its own numbers, and now and then notes a better result.
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>

enum { size = 20000 };

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static long rounds;
// The counters lie beside the watched word, and change all the time.
static struct {
  unsigned long seed;
  volatile unsigned long swaps[2];
  unsigned long best;
} shared;

static void sort(unsigned* numbers, int count, long thread) {
  if (count < 2) return;
  int low = 0;
  for (int index = 0; index < count; ++index) {
    if (numbers[index] > numbers[count - 1]) continue;
    const unsigned moved = numbers[index];
    numbers[index] = numbers[low];
    numbers[low++] = moved;
  }
  ++shared.swaps[thread];
  sort(numbers, low - 1, thread);
  sort(numbers + low, count - low, thread);
}

static void* work(void* argument) {
  const long thread = (long)argument;
  unsigned* numbers = calloc(size, sizeof *numbers);
  unsigned long state = shared.seed + thread;
  for (long round = 0; round < rounds; ++round) {
    for (int index = 0; index < size; ++index)
      numbers[index] = (state = state * 6364136223846793005U + 1) >> 33U;
    sort(numbers, size, thread);
    unsigned long hash = 0;
    for (int index = 0; index < size; ++index) hash = hash * 31 + numbers[index];
    pthread_mutex_lock(&mutex);
    if (hash > shared.best) shared.best = hash;
    pthread_mutex_unlock(&mutex);
  }
  free(numbers);
  return NULL;
}

int main(int argc, char** argv) {
  rounds = argc > 1 ? strtol(argv[1], NULL, 10) : 1;
  shared.seed = rounds;
  pthread_t other;
  pthread_create(&other, NULL, work, (void*)1);
  work(NULL);
  pthread_join(other, NULL);
  return printf("%lx\n", shared.best) < 0;
}
