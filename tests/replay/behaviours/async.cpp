#include <future>
#include <vector>

#include "tests/replay/behaviours/behaviour.h"

static const Behaviour async_behaviour("async", [] {
  std::vector<std::future<int>> tasks(round_count);
  int next_number = 0;
  for (std::future<int>& task : tasks) {
    task = std::async(std::launch::async, [number = next_number++] {
      dawdle();
      return number;
    });
    std::putchar(task.wait_for(std::chrono::microseconds(20)) == std::future_status::ready ? 'r' : '.');
    dawdle();
    std::putchar(task.wait_for(std::chrono::seconds(0)) == std::future_status::ready ? 'R' : ',');
  }
  for (std::future<int>& task : tasks) std::printf(" %d", task.get());
  std::puts("");
});
