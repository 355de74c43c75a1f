// Programs that pass under every schedule, and are hard on a scheduler.
//   correct NAME [THREADS]
#include <pthread.h>
#include <semaphore.h>
#include <unistd.h>

#include <array>
#include <atomic>
#include <chrono>
#include <condition_variable>
#include <cstdio>
#include <future>
#include <shared_mutex>

#include "tests/explore/programs/scenarios.h"
#include "tests/explore/programs/ticket_server.h"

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

void lock_free_stack(int others) {
  struct Node {
    Node* next;
  };
  static std::atomic<Node*> top;
  const auto push = [] {
    auto* node = new Node{top.load()};
    while (!top.compare_exchange_weak(node->next, node)) {
    }
  };
  run_beside(others, push, push);
  int count = 0;
  for (const Node* node = top; node != nullptr; node = node->next) ++count;
  require(count == others + 1);
}

void published(int readers) {
  run_beside(
      readers, [] { require(!flag.load(std::memory_order_acquire) || counter == 1); },
      [] {
        counter = 1;
        flag.store(true, std::memory_order_release);
      });
}

// It does more, to no visible effect, if the counter changes under it.
void second_look(int /*threads*/) {
  static volatile int surprises = 0;
  const auto look = [] { return locked(mutex, [] { return counter; }); };
  const std::jthread other(add_locked);
  if (const int seen = look(); seen != look()) surprises = surprises + 1;
}

void phases(int others) {
  static pthread_barrier_t barrier;
  static sem_t turn;
  static std::shared_mutex table;
  static std::once_flag once;
  static int total = 0;
  pthread_barrier_init(&barrier, nullptr, others + 1);
  sem_init(&turn, 0, 1);
  const auto work = [] {
    std::call_once(once, [] { total = 100; });
    sem_wait(&turn);
    ++total;
    sem_post(&turn);
    pthread_barrier_wait(&barrier);
    const std::unique_lock writing(table);
    counter = counter + 1;
    require(total > 101);
  };
  run_beside(others, work, work);
  require(total == 101 + others && counter == others + 1);
}

// Prints the order in which the threads have come through a pipe, which only the schedule decides.
void pipe_order(int readers) {
  static std::array<int, 2> ends{};
  static int count = 0;
  count = readers;
  require(pipe(ends.data()) == 0);
  run_beside(
      readers,
      [] {
        char letter = 0;
        require(read(ends[0], &letter, 1) == 1);
        locked(mutex, [letter] { std::putchar(letter); });
      },
      [] {
        for (int letter = 'a'; letter < 'a' + count; ++letter) require(write(ends[1], &letter, 1) == 1);
      });
  std::putchar('\n');
}

}  // namespace

int main(int argc, char** argv) {
  return run_scenario(argc, argv,
                      {{"mutex_counter", mutex_counter},
                       {"spin_locks", spin_locks},
                       {"polling", polling},
                       {"queue", queue},
                       {"lock_free_stack", lock_free_stack},
                       {"published", published},
                       {"phases", phases},
                       {"second_look", second_look},
                       {"pipe_order", pipe_order},
                       {"server", [](int workers) { serve_tickets(workers, true); }},
                       {"client", fetch_tickets},
                       {"time_limits", time_limits}});
}
