#include <array>
#include <mutex>
#include <shared_mutex>

#include "tests/replay/behaviours/behaviour.h"

static const Behaviour shared_mutex_behaviour("shared_mutex", [] {
  std::shared_mutex mutex;
  int version = 0;
  std::array<std::string, thread_count> seen;
  in_threads([&](char letter) {
    if (letter == 'a') {
      const std::unique_lock lock(mutex);
      ++version;
    } else {
      const std::shared_lock lock(mutex);
      seen.at(letter - 'a') += std::to_string(version) + " ";
    }
  });
  for (const std::string& versions : seen) std::puts(versions.c_str());
});
