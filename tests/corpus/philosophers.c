// Three threads each take two of three locks, which makes a cycle although no two of them disagree.
#include "timing.h"

enum { seats = 3 };

static pthread_mutex_t* forks[seats];

static void* dine(void* seat) {
  const long left = (long)seat;
  const long right = (left + 1) % seats;
  delay(15 * (int)left, 0);
  pthread_mutex_lock(forks[mended && right < left ? right : left]);  // racing
  delay(0, 40);
  pthread_mutex_lock(forks[mended && right < left ? left : right]);  // racing
  pthread_mutex_unlock(forks[right]);
  pthread_mutex_unlock(forks[left]);
  return NULL;
}

int main(int argc, char** argv) {
  (void)argv;
  choose_timing(argc);
  limit_time();
  pthread_t diners[seats];
  for (long seat = 0; seat < seats; ++seat) forks[seat] = calloc(100, sizeof(pthread_mutex_t));
  for (long seat = 0; seat < seats; ++seat) pthread_create(&diners[seat], NULL, dine, (void*)seat);
  for (long seat = 0; seat < seats; ++seat) pthread_join(diners[seat], NULL);
  return 0;
}
