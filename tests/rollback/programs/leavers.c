// Threads that free a little and end, until the heap gives memory back in the middle of such an exit.
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>

enum { threads = 1500, blocks_each = 16 };
static void* blocks[threads][blocks_each];

static void* free_some(void* own) {
  for (int index = 0; index < blocks_each; ++index) free(((void**)own)[index]);
  return NULL;
}

int main(void) {
  for (int one = 0; one < threads; ++one) {
    for (size_t index = 0; index < blocks_each; ++index) blocks[one][index] = calloc(1, 256 * (index + 1));
  }
  for (int one = 0; one < threads; ++one) {
    pthread_t thread;
    pthread_create(&thread, NULL, free_some, blocks[one]);
    pthread_join(thread, NULL);
  }
  puts("done");
  return 0;
}
