// A pool finds an idle connection under its lock, but marks it busy only after unlocking, so two threads get
// it.
#include "timing.h"

enum { pool_size = 3 };

struct Connection {
  int busy;
  int users;
};

static pthread_mutex_t pool_mutex = PTHREAD_MUTEX_INITIALIZER;
static struct Connection* pool[pool_size];

static void* check_out(void* unused) {
  struct Connection* found = NULL;
  pthread_mutex_lock(&pool_mutex);
  for (int index = 0; index < pool_size && found == NULL; ++index) {
    if (!pool[index]->busy) found = pool[index];  // racing
  }
  if (mended) found->busy = 1;
  pthread_mutex_unlock(&pool_mutex);
  window();
  if (!mended) found->busy = 1;  // racing
  require(__atomic_add_fetch(&found->users, 1, __ATOMIC_RELAXED) == 1);
  return unused;
}

static void* check_out_too(void* unused) {
  intrude();
  return check_out(unused);
}

int main(int argc, char** argv) {
  (void)argv;
  choose_timing(argc);
  for (int index = 0; index < pool_size; ++index) pool[index] = calloc(1, sizeof(struct Connection));
  run_both(check_out, check_out_too);
  return 0;
}
