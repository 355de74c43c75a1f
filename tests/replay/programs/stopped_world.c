// Stops a waiting thread by a signal, as a collector does. It exits with 0 if the thread's context lies in
// its stack, and a pointer that the thread keeps in a register is found in the one or the other.
#define _GNU_SOURCE
#include <pthread.h>
#include <semaphore.h>
#include <signal.h>
#include <stdint.h>
#include <ucontext.h>
#include <unistd.h>

static const uintptr_t inverted_pointer = 0x1234567890abcdef;
static uintptr_t stack_begin;
static uintptr_t stack_end;
static sem_t ready;
static sem_t finish;
static volatile int is_found;

static void scan(int signal, siginfo_t* info, void* context) {
  const greg_t* registers = ((ucontext_t*)context)->uc_mcontext.gregs;
  const uintptr_t pointer = registers[REG_RSP];
  const int is_in_stack = pointer >= stack_begin && pointer < stack_end && signal == info->si_signo;
  int found = 0;
  for (int index = 0; index < NGREG; ++index) found |= ~(uintptr_t)registers[index] == inverted_pointer;
  for (uintptr_t word = pointer; is_in_stack && word < stack_end; word += sizeof word)
    found |= ~*(const uintptr_t*)word == inverted_pointer;
  is_found = is_in_stack && found;
  sem_post(&ready);
}

static void* wait_with_pointer(void* unused) {
  pthread_attr_t attributes;
  size_t size = 0;
  pthread_getattr_np(pthread_self(), &attributes);
  pthread_attr_getstack(&attributes, (void**)&stack_begin, &size);
  stack_end = stack_begin + size;
  sem_post(&ready);
  register uintptr_t pointer __asm__("r12") = ~inverted_pointer;
  __asm__ volatile("" : "+r"(pointer));
  while (sem_wait(&finish) != 0) __asm__ volatile("" : "+r"(pointer));
  __asm__ volatile("" : "+r"(pointer));
  return unused;
}

int main(void) {
  pthread_t thread;
  sigaction(SIGUSR1, &(struct sigaction){.sa_sigaction = scan, .sa_flags = SA_SIGINFO}, NULL);
  sem_init(&ready, 0, 0);
  sem_init(&finish, 0, 0);
  pthread_create(&thread, NULL, wait_with_pointer, NULL);
  sem_wait(&ready);
  // The thread may not be waiting yet.
  for (int attempt = 0; attempt < 200 && !is_found; ++attempt) {
    usleep(10000);
    pthread_kill(thread, SIGUSR1);
    sem_wait(&ready);
  }
  sem_post(&finish);
  pthread_join(thread, NULL);
  return !is_found;
}
