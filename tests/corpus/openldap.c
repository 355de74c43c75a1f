// OpenLDAP: the cache's list mutex and its reader-writer lock are taken in opposite orders.
#include "timing.h"

struct Cache {
  pthread_mutex_t lru_mutex;
  pthread_rwlock_t rwlock;
  int entries;
};

static struct Cache* cache;

static void* add_entry(void* unused) {
  pthread_mutex_lock(&cache->lru_mutex);  // racing
  window();
  pthread_rwlock_wrlock(&cache->rwlock);  // racing
  ++cache->entries;
  pthread_rwlock_unlock(&cache->rwlock);
  pthread_mutex_unlock(&cache->lru_mutex);
  return unused;
}

static void* delete_entry(void* unused) {
  intrude();
  if (mended) pthread_mutex_lock(&cache->lru_mutex);
  pthread_rwlock_wrlock(&cache->rwlock);
  --cache->entries;
  if (!mended) pthread_mutex_lock(&cache->lru_mutex);
  pthread_mutex_unlock(&cache->lru_mutex);
  pthread_rwlock_unlock(&cache->rwlock);
  return unused;
}

int main(int argc, char** argv) {
  (void)argv;
  choose_timing(argc);
  limit_time();
  cache = calloc(1, sizeof *cache);
  run_both(add_entry, delete_entry);
  require(cache->entries == 0);
  return 0;
}
