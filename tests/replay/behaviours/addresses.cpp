#include <cstdlib>
#include <mutex>

#include "tests/replay/behaviours/behaviour.h"

static const Behaviour addresses_behaviour("addresses", [] {
  std::mutex mutex;
  void* handed_on = nullptr;
  std::size_t size = 1;
  in_threads([&](char letter) {
    void* small = std::malloc(letter);
    const std::scoped_lock lock(mutex);
    // Each block is freed by whichever thread comes next, and the sizes reach those that malloc maps.
    std::free(handed_on);
    size = (size * 31 + letter) % 400'000;
    handed_on = std::malloc(size);
    std::printf("%p %p %p\n", small, handed_on, static_cast<void*>(&letter));
    std::free(small);
  });
  std::free(handed_on);
  std::printf("%p\n", static_cast<void*>(&size));
});
