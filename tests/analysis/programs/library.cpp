// Correct uses of the C++ library's means of synchronisation, and with an argument a wrong one.
#include <atomic>
#include <barrier>
#include <cassert>
#include <condition_variable>
#include <deque>
#include <future>
#include <iostream>
#include <latch>
#include <memory>
#include <mutex>
#include <shared_mutex>
#include <sstream>
#include <string>
#include <thread>
#include <vector>

namespace {

constexpr int thread_count = 3;

void in_threads(const std::function<void(int)>& work) {
  std::vector<std::thread> threads;
  threads.reserve(thread_count);
  for (int index = 0; index < thread_count; ++index) threads.emplace_back(work, index);
  for (std::thread& thread : threads) thread.join();
}

void queue() {
  std::mutex mutex;
  std::condition_variable filled;
  std::deque<std::unique_ptr<std::string>> items;
  in_threads([&](int index) {
    for (int count = 0; count < (index == 0 ? 40 : 20); ++count) {
      auto item = std::make_unique<std::string>(40, 'x');
      std::unique_lock lock(mutex);
      if (index == 0) {
        filled.wait(lock, [&] { return !items.empty(); });
        item = std::move(items.front());
        items.pop_front();
      } else {
        items.push_back(std::move(item));
      }
      lock.unlock();
      index == 0 ? item->push_back('y') : filled.notify_one();
    }
  });
}

void initialisation() {
  std::once_flag once;
  std::string text;
  in_threads([&](int /*index*/) {
    static const std::vector<int> table(10, 1);
    assert(table[9] == 1);
  });
  in_threads([&](int /*index*/) {
    std::call_once(once, [&] { text.assign(50, 'x'); });
    assert(text[49] == 'x');
  });
}

void shared_ownership() {
  std::vector copies(thread_count, std::make_shared<std::vector<int>>(thread_count));
  const std::weak_ptr weak = copies[0];
  in_threads([&](int index) {
    weak.lock()->at(index) = 1;
    copies[index].reset();
  });
}

void futures() {
  std::promise<std::string> promise;
  const std::shared_future<std::string> future = promise.get_future();
  in_threads([&](int index) {
    if (index == 1) promise.set_value(std::string(50, 'x'));
    assert(future.get()[49] == 'x');
  });
  auto failure = std::async(std::launch::async, [] { throw std::runtime_error("failed"); });
  try {
    failure.get();
  } catch (const std::runtime_error& error) {
    assert(error.what()[0] == 'f');
  }
}

void ring() {
  std::array<int, 4> slots{};
  std::atomic<int> written = 0;
  std::atomic<int> taken = 0;
  in_threads([&](int index) {
    for (int count = 0; count < 20 && index == 0; ++count) {
      while (count - taken.load(std::memory_order_acquire) == 4) std::this_thread::yield();
      slots[count % 4] = count;
      written.store(count + 1, std::memory_order_release);
    }
    for (int count = 0; count < 20 && index == 1; ++count) {
      while (written.load(std::memory_order_acquire) == count) std::this_thread::yield();
      assert(slots[count % 4] == count);
      taken.store(count + 1, std::memory_order_release);
    }
  });
}

void locks() {
  std::atomic<bool> busy = false;
  std::shared_mutex table;
  std::array<std::mutex, 2> pair;
  std::array<int, 3> counts{};
  in_threads([&](int index) {
    while (busy.exchange(true, std::memory_order_acquire)) std::this_thread::yield();
    ++counts[0];
    busy.store(false, std::memory_order_release);
    {
      const std::scoped_lock both(pair[index % 2], pair[1 - index % 2]);
      ++counts[1];
    }
    if (index == 0) {
      const std::lock_guard lock(table);
      ++counts[2];
    }
    const std::shared_lock lock(table);
    assert(counts[2] <= 1);
  });
}

void phases() {
  std::latch started(thread_count);
  std::barrier barrier(thread_count);
  std::array<int, thread_count> values{};
  in_threads([&](int index) {
    values[index] = 1;
    started.arrive_and_wait();
    const int next = values[(index + 1) % thread_count];
    barrier.arrive_and_wait();
    values[index] = next;
  });
}

void streams_and_exceptions() {
  in_threads([](int index) {
    try {
      throw std::runtime_error(std::to_string(index));
    } catch (const std::exception& error) {
      std::cout << error.what() << ' ' << index << std::endl;
    }
  });
}

// Whichever thread comes first fills the locale's cache, which the others look at without a lock.
void fresh_locale() {
  const std::locale locale(std::locale::classic(), new std::numpunct<char>);
  in_threads([&](int index) {
    std::ostringstream text;
    text.imbue(locale);
    text << index * 1.5;
  });
}

// This one is wrong.
void relaxed_flag() {
  std::atomic<int> ready = 0;
  int value = 0;
  std::thread writer([&] {
    value = 1;  // relaxed_flag
    ready.store(1, std::memory_order_relaxed);
  });
  while (ready.load(std::memory_order_relaxed) == 0) std::this_thread::yield();
  asm volatile("" ::: "memory");
  assert(value == 1);  // relaxed_flag
  writer.join();
}

}  // namespace

int main(int argc, char** /*argv*/) {
  if (argc > 1) relaxed_flag();
  for (const auto idiom : {queue, initialisation, shared_ownership, futures, ring, locks, phases,
                           streams_and_exceptions, fresh_locale}) {
    idiom();
  }
}
