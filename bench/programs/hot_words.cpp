// Two threads do nothing but synchronise on the same words.
//   hot_words shared_ptr|spin_lock|rwlock
#include <atomic>
#include <memory>
#include <mutex>
#include <shared_mutex>
#include <string_view>
#include <thread>

namespace {

volatile long total = 0;

template <typename Step>
void run_twice(Step step) {
  const auto work = [&step] {
    for (long round = 0; round < 3'000'000; ++round) step(round);
  };
  const std::jthread other(work);
  work();
}

[[gnu::noinline]] void use(const std::shared_ptr<long>& copy) { asm volatile("" : : "r"(&copy) : "memory"); }

}  // namespace

int main(int argc, char** argv) {
  const std::string_view kind = argc == 2 ? argv[1] : "";
  const auto pointer = std::make_shared<long>();
  std::atomic_flag taken;
  std::shared_mutex lock;
  if (kind == "shared_ptr") {
    run_twice([&](long /*round*/) { use(std::shared_ptr<long>(pointer)); });
  } else if (kind == "spin_lock") {
    run_twice([&](long round) {
      while (taken.test_and_set(std::memory_order_acquire)) std::this_thread::yield();
      total = total + round;
      taken.clear(std::memory_order_release);
    });
  } else if (kind == "rwlock") {
    run_twice([&](long round) {
      if (round % 16 != 0) return void(std::shared_lock(lock));
      const std::lock_guard guard(lock);
      total = total + round;
    });
  } else {
    return 2;
  }
}
