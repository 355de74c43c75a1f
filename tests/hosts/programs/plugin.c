// Works on its host's memory and mutex, and makes a system call of its own.
#include <pthread.h>
#include <stdlib.h>
#include <sys/syscall.h>

// Frees `old`, and returns a larger block.
void* grow(void* kept, void* old, size_t size) {
  free(old);
  return realloc(kept, size);
}

void append(pthread_mutex_t* mutex, unsigned long* history, unsigned long mark) {
  pthread_mutex_lock(mutex);
  *history = *history * 3 + mark;
  pthread_mutex_unlock(mutex);
}

long own_process_id(void) {
  long result = SYS_getpid;
  __asm__ volatile("syscall" : "+a"(result) : : "rcx", "r11", "memory");
  return result;
}
