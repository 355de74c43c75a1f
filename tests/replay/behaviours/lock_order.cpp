#include <mutex>

#include "tests/replay/behaviours/behaviour.h"

static const Behaviour lock_order_behaviour("lock_order", [] {
  std::mutex mutex;
  std::string order;
  in_threads([&](char letter) {
    const std::scoped_lock lock(mutex);
    order += letter;
  });
  std::puts(order.c_str());
});
