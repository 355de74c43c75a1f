// A cache entry is evicted while its user has dropped the lock for slow work.
#include <map>
#include <mutex>
#include <thread>

#include "timing.h"

static std::mutex mutex;
static std::map<int, int> cache{{1, 10}, {2, 20}};

static void refresh(int key) {
  std::unique_lock<std::mutex> lock(mutex);
  if (cache.count(key) == 0) return;
  lock.unlock();
  window();
  lock.lock();
  if (mended && cache.count(key) == 0) return;
  cache.at(key) += 1;  // racing
}

static void evict(int key) {
  intrude();
  const std::lock_guard<std::mutex> guard(mutex);
  cache.erase(key);
}

int main(int argc, char** /*argv*/) {
  choose_timing(argc);
  std::thread user(refresh, 2);
  std::thread evictor(evict, 2);
  user.join();
  evictor.join();
}
