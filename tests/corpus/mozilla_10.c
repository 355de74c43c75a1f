// Mozilla-10: a cache is cleared and then marked empty. Another thread fills an entry in between, so the mark
// is wrong.
#include "timing.h"

static struct {
  void* table[16];
  int empty;
} cache = {{&cache}, 0};

static void* flush(void* unused) {
  mend_lock();
  memset(cache.table, 0, sizeof cache.table);
  window();
  cache.empty = 1;  // racing
  mend_unlock();
  return unused;
}

static void* fill(void* unused) {
  intrude();
  mend_lock();
  cache.table[5] = &cache;
  cache.empty = 0;
  mend_unlock();
  return unused;
}

int main(int argc, char** argv) {
  (void)argv;
  choose_timing(argc);
  run_both(flush, fill);
  require(cache.empty == (cache.table[5] == NULL));
  return 0;
}
