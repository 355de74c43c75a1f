// Twelve phases, each of which fills 60 MB with blocks of one size and frees them all. Prints the peak of its
// resident memory in KiB.
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>

static void run_phase(size_t size) {
  void** list = NULL;
  for (size_t used = 0; used < 60 << 20; used += size) {
    void** block = memset(malloc(size), 1, size);
    *block = list;
    list = block;
  }
  for (void** next = NULL; list != NULL; list = next) {
    next = *list;
    free(list);
  }
}

int main(void) {
  for (size_t size = 256; size <= 8192; size *= 2) {
    run_phase(size);
    run_phase(size + size / 2);
  }
  struct rusage usage;
  getrusage(RUSAGE_SELF, &usage);
  printf("%ld\n", usage.ru_maxrss);
  return 0;
}
