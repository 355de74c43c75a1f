// Five threads that tick, beside a heap of a given size. Once SIGUSR1 has come it measures for how long it
// is kept from ticking, and at SIGTERM prints the longest such pause in microseconds.
//   resident MEBIBYTES
#include <fcntl.h>
#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>
#include <unistd.h>

static volatile sig_atomic_t last_signal;
static long* volatile heap;

static void note(int signal) { last_signal = signal; }

static long microseconds(void) {
  struct timespec now;
  clock_gettime(CLOCK_MONOTONIC, &now);
  return now.tv_sec * 1000000 + now.tv_nsec / 1000;
}

static void* tick(void* unused) {
  for (;;) usleep(10000);
  return unused;
}

int main(int argc, char** argv) {
  if (argc != 2) return 0;
  const size_t words = (strtoul(argv[1], NULL, 10) << 20U) / sizeof(long);
  heap = malloc(words * sizeof(long));
  for (size_t word = 0; word < words; ++word) heap[word] = (long)word;
  const struct sigaction action = {.sa_handler = note};
  sigaction(SIGUSR1, &action, NULL);
  sigaction(SIGTERM, &action, NULL);
  pthread_t thread;
  for (int count = 0; count < 4; ++count) pthread_create(&thread, NULL, tick, NULL);
  puts("ready");
  if (fflush(stdout) != 0) return 1;
  const int sink = open("/dev/null", O_WRONLY);
  long longest = 0;
  for (long before = microseconds(); last_signal != SIGTERM; usleep(1000)) {
    const long now = microseconds();
    if (last_signal == SIGUSR1 && now - before > longest) longest = now - before;
    before = now;
    // A visible effect, so that no rollback undoes a tick.
    if (write(sink, "", 1) != 1) return 1;
  }
  printf("%ld\n", longest);
  return 0;
}
