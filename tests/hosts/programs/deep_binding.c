// Shares memory and a mutex with code that has found libc's functions in libc itself.
#define _GNU_SOURCE
#include <dlfcn.h>
#include <pthread.h>

#include "tests/hosts/programs/scenarios.h"

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static unsigned long history;
static void (*append)(pthread_mutex_t*, unsigned long*, unsigned long);

static void* append_there(void* unused) {
  for (int i = 0; i < 2000; ++i) append(&mutex, &history, 1);
  return unused;
}

static void plugin(char** path) {
  void* library = dlopen(*path, RTLD_NOW | RTLD_DEEPBIND);
  REQUIRE(library != NULL);
  void* (*grow)(void*, void*, size_t) = dlsym(library, "grow");
  char* text = strdup("kept");
  for (size_t size = 10; size < 1000000; size *= 3) text = grow(text, malloc(size), size);
  REQUIRE(strcmp(text, "kept") == 0);
  free(text);

  append = dlsym(library, "append");
  pthread_t thread;
  pthread_create(&thread, NULL, append_there, NULL);
  for (int i = 0; i < 2000; ++i) {
    pthread_mutex_lock(&mutex);
    history = history * 3 + 2;
    pthread_mutex_unlock(&mutex);
  }
  pthread_join(thread, NULL);
  printf("%lx\n", history);
}

static void by_handle(char** arguments) {
  (void)arguments;
  void (*libc_free)(void*) = dlsym(dlopen("libc.so.6", RTLD_NOW), "free");
  libc_free(strdup("from the usual malloc"));
}

int main(int count, char** arguments) {
  (void)count;
  static const struct Scenario scenarios[] = {{"plugin", plugin}, {"by-handle", by_handle}, {NULL, NULL}};
  return run_scenario(arguments, scenarios);
}
