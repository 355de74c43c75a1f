// Race-free uses of std::atomic and its relatives, whose plain loads decide what is printed.
// `lock_free NAME` runs one.
#include <atomic>
#include <barrier>
#include <condition_variable>
#include <cstdio>
#include <future>
#include <map>
#include <semaphore>
#include <string>
#include <thread>
#include <vector>

using namespace std::chrono_literals;

namespace {

struct Shared {
  std::atomic<bool> stop{false};
  std::atomic<long> count{0};
  std::atomic_flag busy{};
  std::string order;
};

template <typename Work>
void in_threads(int count, Work work) {
  std::vector<std::jthread> threads;
  threads.reserve(count);
  for (int number = 0; number < count; ++number) threads.emplace_back(work, number);
}

void compare_and_swap(Shared& shared) {
  in_threads(4, [&](int number) {
    long retries = 0;
    for (int round = 0; round < 5000; ++round) {
      for (long old = shared.count.load(); !shared.count.compare_exchange_weak(old, old % 999 * 3 + number);)
        ++retries;
    }
    std::printf("%d retried %ld times, and left %ld\n", number, retries, shared.count.load());
  });
}

void watched_counter(Shared& shared) {
  const std::jthread watcher([&] {
    for (int round = 0; round < 20; ++round, std::this_thread::sleep_for(20us))
      std::printf("%ld\n", shared.count.load());
  });
  in_threads(2, [&](int) {
    for (int round = 0; round < 20000; ++round) ++shared.count;
  });
}

void spin_lock(Shared& shared) {
  in_threads(3, [&](int number) {
    for (int round = 0; round < 500; ++round) {
      while (shared.busy.test_and_set(std::memory_order_acquire)) std::this_thread::yield();
      shared.order += static_cast<char>('a' + number);
      shared.busy.clear(std::memory_order_release);
    }
  });
  std::puts(shared.order.c_str());
}

void stop_flag(Shared& shared) {
  const std::jthread timer([&] {
    std::this_thread::sleep_for(2ms);
    shared.stop = true;
  });
  in_threads(2, [&](int) {
    long rounds = 0;
    for (; !shared.stop; ++shared.count) ++rounds;
    std::printf("%ld\n", rounds);
  });
}

void polled_futures(Shared& shared) {
  for (int round = 0; round < 20; ++round) {
    auto future = std::async(std::launch::async, [&] { return ++shared.count; });
    int polls = 0;
    while (future.wait_for(10us) != std::future_status::ready) ++polls;
    std::printf("%ld after %d polls\n", future.get(), polls);
  }
}

void first_use(Shared& shared) {
  in_threads(6, [&](int number) {
    static const int first = (std::this_thread::sleep_for(100us), number);
    static std::once_flag once;
    std::call_once(once, [&] { shared.count = number; });
    std::printf("%d saw %d and %ld\n", number, first, shared.count.load());
  });
}

void barrier_and_semaphore(Shared& shared) {
  std::barrier barrier(4);
  std::binary_semaphore turn(1);
  in_threads(4, [&](int number) {
    for (int round = 0; round < 10; ++round) {
      while (!turn.try_acquire_for(1ms)) ++shared.count;
      shared.order += static_cast<char>('a' + number);
      turn.release();
      barrier.arrive_and_wait();
    }
  });
  std::puts(shared.order.c_str());
}

void detached_threads(Shared& /*shared*/) {
  static std::mutex mutex;
  static std::condition_variable finished;
  static int left = 100;
  for (int number = 0; number < 100; ++number) {
    std::thread([number] {
      const std::lock_guard guard(mutex);
      std::printf("%d has its stack at %p\n", number, static_cast<const void*>(&guard));
      if (--left == 0) finished.notify_all();
    }).detach();
  }
  std::unique_lock lock(mutex);
  finished.wait(lock, [] { return left == 0; });
}

}  // namespace

int main(int /*argc*/, char** argv) {
  const std::map<std::string, void (*)(Shared&)> programs{{"compare_and_swap", compare_and_swap},
                                                          {"watched_counter", watched_counter},
                                                          {"spin_lock", spin_lock},
                                                          {"stop_flag", stop_flag},
                                                          {"polled_futures", polled_futures},
                                                          {"first_use", first_use},
                                                          {"barrier_and_semaphore", barrier_and_semaphore},
                                                          {"detached_threads", detached_threads}};
  programs.at(argv[1])(*std::make_unique<Shared>());
}
