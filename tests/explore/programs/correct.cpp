// Programs that pass under every schedule, and are hard on a scheduler.
//   correct NAME [THREADS]
#include <pthread.h>

#include <atomic>
#include <chrono>
#include <condition_variable>
#include <future>

#include "tests/explore/programs/scenarios.h"

namespace {

using namespace std::chrono_literals;

volatile int counter = 0;
std::mutex mutex;
std::condition_variable changed;
std::atomic<bool> flag;

void add_locked() {
  locked(mutex, [] { counter = counter + 1; });
}

void mutex_counter(int others) {
  run_beside(others, add_locked, add_locked);
  require(counter == others + 1);
}

void spin_locks(int others) {
  static pthread_spinlock_t lock;
  static int under_libc_lock = 0;
  pthread_spin_init(&lock, PTHREAD_PROCESS_PRIVATE);
  const auto add = [] {
    while (flag.exchange(true)) {
    }
    counter = counter + 1;
    flag = false;
    pthread_spin_lock(&lock);
    ++under_libc_lock;
    pthread_spin_unlock(&lock);
  };
  run_beside(others, add, add);
  require(counter == others + 1 && under_libc_lock == counter);
}

// Each waiter polls in four ways, one after the other.
void polling(int waiters) {
  static volatile int stage = 0;
  run_beside(
      waiters,
      [] {
        while (stage < 1) {
        }
        while (stage < 2) std::this_thread::yield();
        while (stage < 3) std::this_thread::sleep_for(10us);
        while (locked(mutex, [] { return counter; }) == 0) {
        }
      },
      [] {
        for (int next = 1; next <= 3; ++next) stage = next;
        add_locked();
      });
}

void queue(int consumers) {
  static int items = 0;
  items = consumers;
  run_beside(
      consumers,
      [] {
        std::unique_lock lock(mutex);
        changed.wait(lock, [] { return counter > 0; });
        counter = counter - 1;
      },
      [] {
        for (int item = 0; item < items; ++item) {
          add_locked();
          changed.notify_one();
        }
      });
  require(counter == 0);
}

// No time limit may expire, and no sleep may be short, because threads were held back.
void time_limits(int sleepers) {
  std::thread([] {
    std::this_thread::sleep_for(10s);
    std::abort();
  }).detach();
  std::future<void> work = std::async(std::launch::async, [sleepers] {
    run_beside(
        sleepers,
        [] {
          while (!flag) std::this_thread::sleep_for(10ms);
        },
        [] {
          const auto start = std::chrono::steady_clock::now();
          std::this_thread::sleep_for(50ms);
          require(std::chrono::steady_clock::now() - start >= 50ms);
          flag = true;
        });
  });
  require(work.wait_for(1s) == std::future_status::ready);
}

}  // namespace

int main(int argc, char** argv) {
  return run_scenario(argc, argv,
                      {{"mutex_counter", mutex_counter},
                       {"spin_locks", spin_locks},
                       {"polling", polling},
                       {"queue", queue},
                       {"time_limits", time_limits}});
}
