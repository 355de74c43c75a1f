// An exiting thread gives its memory back, and another uses the heap and then makes a file. So a rollback
// must keep the beginning of that exit, but not its end. The main thread fails unless it finds the file.
#undef NDEBUG
#include <assert.h>
#include <fcntl.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

static void* use_heap(void* size) {
  void* volatile block = malloc((size_t)size);
  free(block);
  return NULL;
}

static void* leave(void* unused) {
  usleep(50000);
  use_heap((void*)100);
  return unused;
}

static void* make_file(void* path) {
  usleep(200000);
  use_heap((void*)3000);
  close(creat(path, S_IRUSR));
  return NULL;
}

int main(int argc, char** argv) {
  if (argc != 2) return 0;
  pthread_t leaver;
  pthread_t maker;
  pthread_create(&leaver, NULL, leave, NULL);
  pthread_create(&maker, NULL, make_file, argv[1]);
  const int found = access(argv[1], F_OK) == 0;
  while (access(argv[1], F_OK) != 0) usleep(20000);
  usleep(50000);
  assert(found);
  pthread_join(leaver, NULL);
  pthread_join(maker, NULL);
  puts("joined");
  return 0;
}
