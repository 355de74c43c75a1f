// views CASE: uses a mapped file in the working folder, and exits with 0 if it has seen what it should.
#define _GNU_SOURCE
#include <fcntl.h>
#include <pthread.h>
#include <setjmp.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "tests/replay/programs/cases.h"

#define CHECK(condition) ((condition) ? (void)0 : (printf("line %d\n", __LINE__), exit(1)))

static const size_t page = 4096;
static int file;

static void put(size_t offset, char letter) { CHECK(pwrite(file, &letter, 1, (off_t)offset) == 1); }

static volatile char* map(size_t pages, int protection, int flags, size_t first_page) {
  char* view = mmap(NULL, pages * page, protection, flags, file, (off_t)(first_page * page));
  CHECK(view != MAP_FAILED);
  return view;
}

static void written(void) {
  put(0, 'a');
  volatile char* view = map(1, PROT_READ, MAP_SHARED, 0);
  put(0, 'b');
  put(9, 'c');
  CHECK(view[0] == 'b' && view[9] == 'c');
  CHECK(ftruncate(file, 5) == 0);
  CHECK(view[0] == 'b' && view[9] == 0);
}

static void grown(void) {
  put(2 * page, 'c');
  const int kinds[] = {MAP_SHARED, MAP_PRIVATE};
  for (int index = 0; index < 2; ++index) {
    volatile char* view = mremap((void*)map(1, PROT_READ, kinds[index], 1), page, 9 * page, MREMAP_MAYMOVE);
    CHECK(view != MAP_FAILED && view[page] == 'c');
  }
}

static void grown_for_writing(void) {
  volatile char* view =
      mremap((void*)map(1, PROT_READ | PROT_WRITE, MAP_SHARED, 0), page, 2 * page, MREMAP_MAYMOVE);
  CHECK(view != MAP_FAILED && ftruncate(file, (off_t)(2 * page)) == 0);
  view[page] = 'a';
  CHECK(map(2, PROT_READ, MAP_SHARED, 0)[page] == 'a');
}

static void dropped(void) {
  put(0, 'a');
  volatile char* shared = map(1, PROT_READ | PROT_WRITE, MAP_SHARED, 0);
  volatile char* own = map(1, PROT_READ | PROT_WRITE, MAP_PRIVATE, 0);
  own[0] = 'x';
  shared[0] = 'b';
  CHECK(madvise((void*)shared, page, MADV_DONTNEED) == 0 && madvise((void*)own, page, MADV_DONTNEED) == 0);
  CHECK(shared[0] == 'b' && own[0] == 'b');
}

static void doubled(void) {
  CHECK(ftruncate(file, (off_t)(3 * page)) == 0);
  volatile char* low = map(2, PROT_READ, MAP_SHARED, 0);
  volatile char* high = map(2, PROT_READ | PROT_WRITE, MAP_SHARED, 1);
  high[1] = 'a';
  volatile char* all = map(3, PROT_READ | PROT_WRITE, MAP_SHARED, 0);
  volatile char* twin = mremap((void*)high, 0, page, MREMAP_MAYMOVE);
  all[0] = 'b';
  all[2 * page] = 'c';
  twin[2] = 'd';
  CHECK(low[page + 1] == 'a' && low[0] == 'b' && high[page] == 'c' && low[page + 2] == 'd');
}

static sigjmp_buf way_out;
static int faults;

static void grow_or_leave(int signal) {
  if (++faults == 1) siglongjmp(way_out, signal);
  if (lseek(file, (off_t)page, SEEK_SET) < 0 || write(file, "b", 1) != 1) _exit(1);
}

static void beyond_the_end(void) {
  put(0, 'a');
  volatile char* view = map(2, PROT_READ, MAP_SHARED, 0);
  signal(SIGBUS, grow_or_leave);
  if (sigsetjmp(way_out, 1) == 0) CHECK(view[0] + view[page] == 0);
  CHECK(view[page] == 'b' && faults == 2);
}

static void sparse(void) {
  const size_t pages = 50000;
  put(pages * page / 3, 'a');
  put(pages * page - 1, 'b');
  volatile char* view = map(pages, PROT_READ, MAP_PRIVATE, 0);
  CHECK(view[pages * page / 3] == 'a' && view[pages * page - 1] == 'b');
}

// Reading all of it would outlast the test.
static void vast(void) {
  const size_t pages = (size_t)1 << 30U;
  file = memfd_create("vast", 0);
  CHECK(ftruncate(file, (off_t)(pages * page)) == 0);
  put(page, 'a');
  CHECK(map(pages, PROT_READ, MAP_SHARED, 0)[page] == 'a');
}

static char block[4096];
static volatile int has_written;

// No recording counts these rounds, so the buffer keeps changing for as long as a replay needs.
__attribute__((noinline)) static int is_done(void) { return has_written; }

// As a database fills the last block of its log while that is being written.
static void* append(void* unused) {
  for (unsigned round = 0; !is_done(); ++round) ((volatile char*)block)[sizeof block - 1] = (char)round;
  return unused;
}

static void changing_buffer(void) {
  pthread_t thread;
  pthread_create(&thread, NULL, append, NULL);
  for (int round = 0; round < 50; ++round) CHECK(pwrite(file, block, sizeof block, 0) == sizeof block);
  has_written = 1;
  pthread_join(thread, NULL);
}

int main(int argc, char** argv) {
  const struct Case cases[] = {NAMED(written),        NAMED(grown),  NAMED(dropped), NAMED(doubled),
                               NAMED(beyond_the_end), NAMED(sparse), NAMED(vast),    NAMED(grown_for_writing),
                               NAMED(changing_buffer)};
  file = open("viewed", O_RDWR | O_CREAT | O_TRUNC, 0600);
  CHECK(argc == 2 && file >= 0 && unlink("viewed") == 0);
  if (!RUN_CASE(cases, argv[1])) return 2;
  puts("ok");
}
