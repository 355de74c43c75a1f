#include <pthread.h>
#include <semaphore.h>

#include "tests/replay/behaviours/behaviour.h"

static const Behaviour semaphore_behaviour("semaphore", [] {
  sem_t turn;
  sem_init(&turn, 0, 1);
  pthread_barrier_t barrier;
  pthread_barrier_init(&barrier, nullptr, thread_count);
  std::string order;
  in_threads([&](char letter) {
    const bool chosen = pthread_barrier_wait(&barrier) != 0;
    sem_wait(&turn);
    order += chosen ? std::string{letter, '!'} : std::string{letter};
    sem_post(&turn);
  });
  pthread_barrier_destroy(&barrier);
  sem_destroy(&turn);
  std::puts(order.c_str());
});
