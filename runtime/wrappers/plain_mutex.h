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

// Spares a cache line a trip for reading, followed by one for writing. No later read moves ahead of it.
inline void fetch_for_writing(const void* line) { asm volatile("prefetchw (%0)" : : "r"(line) : "memory"); }

inline bool try_lock_plain_mutex(pthread_mutex_t& mutex) {
  std::uint32_t unlocked = 0;
  if (!word_of(mutex).compare_exchange_strong(unlocked, 1, std::memory_order_acquire)) return false;
  mutex.__data.__owner = *libc_thread::id_word(libc_thread::self());
  ++mutex.__data.__nusers;
  return true;
}

// As pthread_mutex_trylock.
inline int try_lock_mutex(pthread_mutex_t& mutex) {
  if (!is_plain(mutex)) return real::pthread_mutex_trylock(&mutex);
  return try_lock_plain_mutex(mutex) ? 0 : EBUSY;
}

// Leaves all but a plain, free mutex to libc. That includes one with a stray owner, for which libc aborts.
inline bool lock_if_plain_and_free(pthread_mutex_t& mutex) {
  return is_plain(mutex) && mutex.__data.__owner == 0 && try_lock_plain_mutex(mutex);
}

inline void unlock_plain_mutex(pthread_mutex_t& mutex) {
  mutex.__data.__owner = 0;
  --mutex.__data.__nusers;
  if (word_of(mutex).exchange(0, std::memory_order_release) > 1) kernel::futex_wake(word_of(mutex), 1);
}

}  // namespace retread
