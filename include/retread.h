/* Optional hints for `retread analyze`, for C and C++.
 *
 * There is nothing to link. Each hint is one no-op instruction that retread recognises when it rewrites the
 * program, so a program that uses them runs anywhere. Other processors and compilers get no instruction at
 * all.
 */
#ifndef RETREAD_H
#define RETREAD_H

#include <stddef.h> /* NOLINT(modernize-deprecated-headers): for C too */

/* The displacement of the no-op, which has the hint in rdi and its arguments in rsi and rdx. Programs are
 * compiled with these numbers, so none of them ever changes. */
#define RETREAD_HINT_MARK 0x64727472

enum retread_hint_kind {
  RETREAD_HINT_NAME_THREAD = 1,
  RETREAD_HINT_RELEASE = 2,
  RETREAD_HINT_ACQUIRE = 3,
  RETREAD_HINT_LOCKED = 4,
  RETREAD_HINT_UNLOCKING = 5,
  RETREAD_HINT_BENIGN_RACE = 6,
  RETREAD_HINT_REUSE = 7
};

#if defined(__GNUC__) && defined(__x86_64__) && defined(__LP64__)
#define RETREAD_HINT(kind, address, number)                                                                 \
  __asm__ __volatile__(".byte 0x0f, 0x1f, 0x80\n\t.long %c0"                                                \
                       :                                                                                    \
                       : "i"(RETREAD_HINT_MARK), "D"((size_t)(kind)), "S"((const volatile void*)(address)), \
                         "d"((size_t)(number))                                                              \
                       : "memory")
#else
#define RETREAD_HINT(kind, address, number) ((void)(address), (void)(number))
#endif

/* Findings call this thread by the string's first 31 bytes. */
#define RETREAD_NAME_THREAD(name) RETREAD_HINT(RETREAD_HINT_NAME_THREAD, name, 0)

/* What a thread has done before it releases an address comes before what another does after acquiring it. The
 * address is only a name, and is not read. */
#define RETREAD_RELEASE(address) RETREAD_HINT(RETREAD_HINT_RELEASE, address, 0)
#define RETREAD_ACQUIRE(address) RETREAD_HINT(RETREAD_HINT_ACQUIRE, address, 0)

/* Just after taking a lock of the program's own making, and just before giving it up. `shared` is non-zero
 * for a reader. The lock then counts like a mutex, in lock sets and lock orders too. */
#define RETREAD_LOCKED(lock, shared) RETREAD_HINT(RETREAD_HINT_LOCKED, lock, shared)
#define RETREAD_UNLOCKING(lock) RETREAD_HINT(RETREAD_HINT_UNLOCKING, lock, 0)

/* Nothing is reported about these bytes from now until their memory is reused. */
#define RETREAD_BENIGN_RACE(address, size) RETREAD_HINT(RETREAD_HINT_BENIGN_RACE, address, size)

/* These bytes hold a new object with no past, as when a pool hands them out again. */
#define RETREAD_REUSE(address, size) RETREAD_HINT(RETREAD_HINT_REUSE, address, size)

#endif
