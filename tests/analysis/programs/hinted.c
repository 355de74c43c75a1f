// Correct in ways that only its hints reveal. An argument leaves them out, or asks for a lock-order cycle.
#include <pthread.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "include/retread.h"

static int hints;
static int inverts;
static volatile long statistic;
static volatile long message;
static volatile long pooled;
static int locks[2];
static int file;

static void lock(int* word) {
  while (__sync_lock_test_and_set(word, 1)) usleep(100);
  RETREAD_LOCKED(word, 0);
}

static void unlock(int* word) {
  RETREAD_UNLOCKING(word);
  __sync_lock_release(word);
}

// The threads take turns through a file's length, which retread does not take for synchronisation.
static void* take_turn(void* second) {
  RETREAD_NAME_THREAD(second ? "consumer" : "producer");
  while (second && lseek(file, 0, SEEK_END) == 0) usleep(100);
  if (!second) message = 1;
  if (!second && hints) RETREAD_RELEASE(&file);
  if (hints) RETREAD_REUSE(&pooled, sizeof pooled);
  pooled = 1;
  ++statistic;
  if (second && hints) RETREAD_ACQUIRE(&file);
  if (second) ++message;
  if (inverts) {
    lock(&locks[second != NULL]);
    lock(&locks[second == NULL]);
    unlock(&locks[0]);
    unlock(&locks[1]);
  }
  return write(file, "", 1) == 1 ? NULL : &file;
}

int main(int argc, char** argv) {
  hints = argc == 1 || strcmp(argv[1], "unhinted") != 0;
  inverts = argc > 1 && strcmp(argv[1], "inverted") == 0;
  if (hints) RETREAD_BENIGN_RACE(&statistic, sizeof statistic);
  file = fileno(tmpfile());
  pthread_t threads[2];
  pthread_create(&threads[0], NULL, take_turn, NULL);
  pthread_create(&threads[1], NULL, take_turn, &file);
  pthread_join(threads[0], NULL);
  pthread_join(threads[1], NULL);
  return message == 2 ? 0 : 1;
}
