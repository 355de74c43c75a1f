// Takes and releases a mutex of the default kind as libc does, without the cost of the probes in libc's code.
//
// The word is 0 when free, 1 when held and 2 when others wait, as it has been since NPTL began.
#pragma once

#include <cerrno>

#include "runtime/base/kernel.h"
#include "runtime/libc_thread.h"
#include "runtime/wrappers/real.h"

namespace retread {

inline bool is_plain(const pthread_mutex_t& mutex) {
  return mutex.__data.__kind == PTHREAD_MUTEX_NORMAL && real::mutexes_are_libc;
}

inline kernel::FutexWord& word_of(pthread_mutex_t& mutex) {
  return reinterpret_cast<kernel::FutexWord&>(mutex.__data.__lock);
}

// As pthread_mutex_trylock.
inline int try_lock_mutex(pthread_mutex_t& mutex) {
  // Spares the cache line a trip for reading, followed by one for writing.
  asm("prefetchw %0" : : "m"(mutex));
  if (!is_plain(mutex)) return real::pthread_mutex_trylock(&mutex);
  std::uint32_t unlocked = 0;
  if (!word_of(mutex).compare_exchange_strong(unlocked, 1, std::memory_order_acquire)) return EBUSY;
  mutex.__data.__owner = *libc_thread::id_word(libc_thread::self());
  ++mutex.__data.__nusers;
  return 0;
}

inline void unlock_plain_mutex(pthread_mutex_t& mutex) {
  mutex.__data.__owner = 0;
  --mutex.__data.__nusers;
  if (word_of(mutex).exchange(0, std::memory_order_release) > 1) kernel::futex_wake(word_of(mutex), 1);
}

}  // namespace retread
