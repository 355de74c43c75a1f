// Four threads draw tickets in a way that no probe sees, and the program prints who has got which.
//   made_code compiled|trampoline|racy
#include <assert.h>
#include <pthread.h>
#include <sched.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>

enum { thread_count = 4, rounds = 20000 };

static long (*draw)(volatile long*);
static volatile long next_ticket;
static pthread_barrier_t start;

static long draw_racily(volatile long* ticket) { return (*ticket)++; }

static void make_code(size_t room) {
  // mov $1, %eax; lock xadd %rax, (%rdi); ret
  static const unsigned char code[] = {0xb8, 1, 0, 0, 0, 0xf0, 0x48, 0x0f, 0xc1, 0x07, 0xc3};
  void* place = mmap(NULL, room, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  memcpy(place, code, sizeof code);
  assert(mprotect(place, room, PROT_READ | PROT_EXEC) == 0);
  draw = (long (*)(volatile long*))place;
}

static void* work(void* sum) {
  pthread_spinlock_t own;
  pthread_spin_init(&own, PTHREAD_PROCESS_PRIVATE);
  pthread_barrier_wait(&start);
  for (int round = 0; round < rounds; ++round) {
    *(unsigned long*)sum = *(unsigned long*)sum * 31 + (unsigned long)draw(&next_ticket);
    if (round % 1000 == 0) sched_yield();
    if (round % 100 == 0 && pthread_spin_lock(&own) == 0) pthread_spin_unlock(&own);
  }
  return NULL;
}

int main(int argc, char** argv) {
  pthread_t threads[thread_count];
  static unsigned long sums[thread_count];
  assert(argc == 2);
  draw = draw_racily;
  if (strcmp(argv[1], "racy") != 0) make_code(strcmp(argv[1], "compiled") == 0 ? 16 << 20 : 4096);
  pthread_barrier_init(&start, NULL, thread_count);
  for (int index = 0; index < thread_count; ++index)
    pthread_create(&threads[index], NULL, work, &sums[index]);
  for (int index = 0; index < thread_count; ++index) pthread_join(threads[index], NULL);
  for (int index = 0; index < thread_count; ++index) printf("%lx\n", sums[index]);
}
