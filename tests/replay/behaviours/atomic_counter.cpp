#include <atomic>

#include "tests/replay/behaviours/behaviour.h"

static const Behaviour atomic_counter_behaviour("atomic_counter", [] {
  std::atomic<int> next_slot = 0;
  std::atomic<unsigned> digest = 0;
  std::string order(thread_count * round_count, ' ');
  in_threads([&](char letter) {
    order.at(next_slot++) = letter;
    unsigned old = digest.load();
    while (!digest.compare_exchange_weak(old, old * 31 + letter)) continue;
  });
  std::printf("%s %u\n", order.c_str(), digest.load());
});
