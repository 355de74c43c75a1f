// An interpreter whose thread looks for interrupts between operations, and prints where a timer has raised
// them.
#include <pthread.h>
#include <stdio.h>
#include <unistd.h>

enum { interrupt_count = 20 };

struct Context {
  unsigned long value;
  unsigned requests;
  unsigned blocked;
};

static void* interrupt(void* argument) {
  struct Context* context = argument;
  for (;; usleep(200)) __atomic_fetch_or(&context->requests, 1, __ATOMIC_SEQ_CST);
  return NULL;
}

#define EIGHT(step, n) step(n##0) step(n##1) step(n##2) step(n##3) step(n##4) step(n##5) step(n##6) step(n##7)
#define ALL(step) \
  EIGHT(step, 1)  \
  EIGHT(step, 2) EIGHT(step, 3) EIGHT(step, 4) EIGHT(step, 5) EIGHT(step, 6) EIGHT(step, 7) EIGHT(step, 8)
#define ADDRESS(n) &&operation_##n,
#define OPERATION(n)                                          \
  operation_##n : context->value = context->value * 31 + (n); \
  __asm__ volatile("# " #n : : : "memory");                   \
  if ((context->requests & ~context->blocked) != 0) return;   \
  goto* operations[context->value >> 20 & 63];

#ifdef __clang__
#define AS_WRITTEN __attribute__((noinline))
#else
#define AS_WRITTEN __attribute__((noipa, optimize("no-gcse", "no-crossjumping")))
#endif

// NOLINTNEXTLINE(readability-function-cognitive-complexity)
AS_WRITTEN static void interpret(struct Context* context) {
  static void* const operations[] = {ALL(ADDRESS)};
  ALL(OPERATION)
}

int main(void) {
  static struct Context context;
  pthread_t timer;
  pthread_create(&timer, NULL, interrupt, &context);
  for (int count = 0; count < interrupt_count; ++count) {
    interpret(&context);
    __atomic_store_n(&context.requests, 0, __ATOMIC_SEQ_CST);
    printf("%lx\n", context.value);
  }
}
