// A cache entry is evicted and freed while its user has dropped the lock for slow work.
#include "timing.h"

struct Entry {
  struct Entry* next;
  long key;
  char* value;
};

static pthread_mutex_t cache_mutex = PTHREAD_MUTEX_INITIALIZER;
static struct Entry* entries;

static void* send_value(void* unused) {
  pthread_mutex_lock(&cache_mutex);
  struct Entry* entry = entries;
  while (entry != NULL && entry->key != 7) entry = entry->next;
  if (!mended || entry == NULL) pthread_mutex_unlock(&cache_mutex);
  if (entry == NULL) return unused;
  window();
  require(entry->key == 7 && strcmp(entry->value, "cached") == 0);  // racing
  if (mended) pthread_mutex_unlock(&cache_mutex);
  return unused;
}

static void* evict_all(void* unused) {
  intrude();
  pthread_mutex_lock(&cache_mutex);
  while (entries != NULL) {
    struct Entry* victim = entries;
    entries = victim->next;
    free(victim->value);  // racing
    free(victim);
  }
  pthread_mutex_unlock(&cache_mutex);
  return unused;
}

int main(int argc, char** argv) {
  (void)argv;
  choose_timing(argc);
  for (long key = 6; key <= 8; ++key) {
    struct Entry* entry = malloc(sizeof *entry);
    *entry = (struct Entry){entries, key, strdup("cached")};
    entries = entry;
  }
  run_both(send_value, evict_all);
  return 0;
}
