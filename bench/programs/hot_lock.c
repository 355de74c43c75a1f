// A correct program that does little but take locks: two threads add to four tallies, as often as the
// argument says.
#include <pthread.h>
#include <stdlib.h>

enum { tally_count = 4 };

static struct Tally {
  _Alignas(64) pthread_mutex_t lock;
  long sum;
} tallies[tally_count];

static long additions;

static void* add(void* unused) {
  for (long left = additions; left > 0; --left) {
    struct Tally* tally = &tallies[left % tally_count];
    pthread_mutex_lock(&tally->lock);
    tally->sum += 1;
    pthread_mutex_unlock(&tally->lock);
  }
  return unused;
}

int main(int argc, char** argv) {
  additions = argc > 1 ? strtol(argv[1], NULL, 10) : 0;
  pthread_t other;
  pthread_create(&other, NULL, add, NULL);
  add(NULL);
  pthread_join(other, NULL);
  long missing = 2 * additions;
  for (int index = 0; index < tally_count; ++index) missing -= tallies[index].sum;
  return missing != 0;
}
