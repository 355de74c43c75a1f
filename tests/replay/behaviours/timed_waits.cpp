#include <array>
#include <condition_variable>
#include <mutex>

#include "tests/replay/behaviours/behaviour.h"

static const Behaviour timed_waits_behaviour("timed_waits", [] {
  constexpr std::chrono::microseconds patience(30);
  std::mutex mutex;
  std::condition_variable changed;
  std::timed_mutex timed;
  std::array<std::string, thread_count> results;
  in_threads([&](char letter) {
    std::string& result = results.at(letter - 'a');
    if (const std::unique_lock lock(timed, patience); lock) {
      result += 'L';
      dawdle();
    }
    std::unique_lock lock(mutex);
    changed.notify_one();
    result += changed.wait_for(lock, patience) == std::cv_status::timeout ? 't' : 'w';
  });
  for (const std::string& result : results) std::puts(result.c_str());
});
