// The functions that the wrappers stand in for: the next definition of each name after the runtime's.
#pragma once

#include <malloc.h>
#include <pthread.h>
#include <semaphore.h>
#include <sys/time.h>

#include <threads.h>
#include <cstdlib>
#include <ctime>

// <assert.h> declares it only where assertions are on.
// NOLINTNEXTLINE(*-reserved-identifier,*-identifier-naming,readability-redundant-declaration)
extern "C" [[gnu::noreturn]] void __assert_fail(const char*, const char*, unsigned, const char*) noexcept;

#define RETREAD_EXPORT extern "C" [[gnu::visibility("default")]]

// clang-format off
#define RETREAD_WRAPPED_FUNCTIONS(X) \
  X(malloc) X(calloc) X(realloc) X(free) X(memalign) X(malloc_usable_size) X(posix_memalign) \
  X(aligned_alloc) X(time) X(gettimeofday) X(pthread_join) X(pthread_tryjoin_np) X(pthread_timedjoin_np) \
  X(pthread_clockjoin_np) X(pthread_mutex_lock) X(pthread_mutex_trylock) X(pthread_mutex_timedlock) \
  X(pthread_mutex_clocklock) X(pthread_mutex_unlock) X(pthread_mutex_destroy) X(pthread_rwlock_rdlock) \
  X(pthread_rwlock_tryrdlock) X(pthread_rwlock_timedrdlock) X(pthread_rwlock_clockrdlock) \
  X(pthread_rwlock_wrlock) X(pthread_rwlock_trywrlock) X(pthread_rwlock_timedwrlock) \
  X(pthread_rwlock_clockwrlock) X(pthread_rwlock_unlock) X(pthread_rwlock_destroy) X(pthread_spin_lock) \
  X(pthread_spin_trylock) X(pthread_spin_unlock) X(pthread_cond_wait) X(pthread_cond_timedwait) \
  X(pthread_cond_clockwait) X(pthread_cond_signal) X(pthread_cond_broadcast) X(pthread_cond_destroy) \
  X(pthread_barrier_wait) X(pthread_barrier_destroy) X(sem_wait) X(sem_trywait) X(sem_timedwait) \
  X(sem_clockwait) X(sem_post) X(sem_getvalue) X(sem_destroy) X(pthread_detach) X(__assert_fail) \
  X(pthread_mutex_init) X(pthread_rwlock_init) X(pthread_cond_init) X(pthread_barrier_init) X(sem_init) \
  X(mtx_init) X(cnd_init)
// clang-format on

namespace retread::real {

#pragma GCC diagnostic push
#pragma GCC diagnostic ignored "-Wignored-attributes"
// NOLINTNEXTLINE(bugprone-macro-parentheses)
#define RETREAD_DECLARE(name) inline constinit decltype(&::name) name = nullptr;
RETREAD_WRAPPED_FUNCTIONS(RETREAD_DECLARE)
#undef RETREAD_DECLARE
#pragma GCC diagnostic pop

// Whether the mutex functions are libc's, and not those of another preloaded library.
inline constinit bool mutexes_are_libc = false;
void check_mutex_functions();

// Looks the functions up, unless that has been done. The loader may allocate before any constructor has run.
void resolve();

// Points libc's own symbols at their wrappers. A library that is opened with RTLD_DEEPBIND looks there before
// it looks in the runtime, and so does dlsym with libc's handle.
void redirect_libc_symbols();

// False when the program brings an allocator of its own, which must then keep all of its blocks.
bool allocator_is_libc();

}  // namespace retread::real
