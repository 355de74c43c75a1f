#include <array>
#include <mutex>

#include "tests/replay/behaviours/behaviour.h"

static const Behaviour try_lock_behaviour("try_lock", [] {
  std::mutex mutex;
  std::array<std::string, thread_count> results;
  in_threads([&](char letter) {
    const std::unique_lock lock(mutex, std::try_to_lock);
    results.at(letter - 'a') += lock ? '+' : '-';
    if (lock) dawdle();
  });
  for (const std::string& result : results) std::puts(result.c_str());
});
