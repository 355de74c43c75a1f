// Programs that pass under ordinary timing and fail under some schedule.
//   buggy NAME [THREADS]
#include <fcntl.h>
#include <unistd.h>

#include <array>
#include <atomic>
#include <condition_variable>
#include <cstdio>
#include <cstring>
#include <mutex>

#include "tests/explore/programs/scenarios.h"
#include "tests/explore/programs/ticket_server.h"

namespace {

volatile int first = 0;
volatile int second = 0;
std::mutex first_mutex;
std::mutex second_mutex;

// The reader fails only between the two writes of whichever writers have begun.
void two_variables(int writers) {
  run_beside(
      writers,
      [] {
        first = 1;
        second = 1;  // held back
      },
      [] {
        const int seen = first;
        require(seen == 0 || second == 1);
      });
}

void two_stages(int writers) {
  run_beside(
      writers,
      [] {
        locked(first_mutex, [] { first = 1; });
        locked(second_mutex, [] { second = first + 1; });
      },
      [] {
        const int seen = locked(first_mutex, [] { return first; });
        if (seen != 0) require(locked(second_mutex, [] { return second; }) == seen + 1);
      });
}

void flag_before_data(int writers) {
  static std::atomic<bool> ready;
  run_beside(
      writers,
      [] {
        ready = true;
        first = 1;
      },
      [] {
        while (!ready) {
        }
        require(first == 1);
      });
}

// The test and the set are two steps.
void broken_spin_lock(int others) {
  static std::atomic<bool> taken;
  static std::atomic<int> inside;
  const auto enter = [] {
    while (taken) {
    }
    taken = true;
    require(++inside == 1);
    --inside;
    taken = false;
  };
  run_beside(others, enter, enter);
}

// A compare-and-swap succeeds although the value has changed and changed back.
void aba(int others) {
  static std::atomic<int> top{1};
  run_beside(
      others,
      [] {
        int expected = top;
        const int version = first;
        if (expected == 1 && top.compare_exchange_strong(expected, 3)) require(first == version);
      },
      [] {
        int expected = 1;
        if (!top.compare_exchange_strong(expected, 2)) return;
        first = 1;
        top = 1;
      });
}

void torn_copy(int writers) {
  static char text[64] = "old";
  static volatile std::size_t size = 4;
  run_beside(
      writers,
      [] {
        std::memset(text, 0, size);
        std::memcpy(text, "new", size);
      },
      [] { require(std::strlen(text) == 3); });
}

void deadlock(int others) {
  run_beside(
      others, [] { locked(first_mutex, [] { locked(second_mutex, [] {}); }); },
      [] { locked(second_mutex, [] { locked(first_mutex, [] {}); }); });
}

void look_twice() {
  const int seen = locked(first_mutex, [] { return first; });
  require(locked(first_mutex, [] { return first; }) == seen);
}

void split_check(int /*threads*/) {
  run_beside(1, look_twice, [] { locked(first_mutex, [] { first = 1; }); });
}

// Only a thread that comes second looks twice. It does come second if the file that stdin names exists, and
// the run removes that file.
void second_comer(int /*threads*/) {
  static std::array<char, 64> name{};
  require(read(STDIN_FILENO, name.data(), name.size() - 1) > 0);
  run_beside(
      1,
      [] {
        while (access(name.data(), F_OK) == 0) usleep(1000);
        if (locked(second_mutex, [] { return second; }) != 0) look_twice();
      },
      [] {
        locked(second_mutex, [] { second = 1; });
        locked(first_mutex, [] { first = 1; });
        unlink(name.data());
      });
}

// It takes three threads to close the cycle.
void philosophers(int count) {
  static std::array<std::mutex, 100> forks;
  std::vector<std::jthread> threads;
  threads.reserve(count + 2);
  for (int seat = 0; seat < count + 2; ++seat) {
    threads.emplace_back(
        [=] { locked(forks.at(seat), [=] { locked(forks.at((seat + 1) % (count + 2)), [] {}); }); });
  }
}

// A woken consumer does not look again, and another has taken the item.
void stolen_wakeup(int consumers) {
  static std::condition_variable filled;
  static int items = 0;
  items = consumers + 1;
  run_beside(
      items,
      [] {
        std::unique_lock lock(first_mutex);
        if (first == 0) filled.wait(lock);
        require(first > 0);
        first = first - 1;
      },
      [] {
        for (int item = 0; item < items; ++item) {
          locked(first_mutex, [] { first = first + 1; });
          filled.notify_one();
        }
      });
}

// The stopper must see no work pending between a worker's check and its count.
void stopped_device(int workers) {
  static std::atomic<int> pending{1};
  static std::atomic<bool> stopping;
  static std::atomic<bool> stopped;
  run_beside(
      workers,
      [] {
        if (stopping) return;
        ++pending;
        require(!stopped);
        --pending;
      },
      [] {
        stopping = true;
        if (--pending == 0) stopped = true;
      });
}

// Only the one order in which the two threads alternate four times fails.
void alternation(int /*threads*/) {
  run_beside(
      1,
      [] {
        first = 1;
        if (second == 1) first = 2;
      },
      [] {
        if (first != 1) return;
        second = 1;
        require(first != 2);
      });
}

// The loop has long been hot when its pointer is cleared.
void late_surprise(int /*threads*/) {
  static int target = 0;
  static int* volatile pointer = &target;
  static std::atomic<bool> halfway;
  run_beside(
      1,
      [] {
        for (int round = 0; round < 20'000; ++round) {
          if (round == 10'000) halfway = true;
          if (pointer != nullptr) ++*pointer;
        }
      },
      [] {
        while (!halfway) std::this_thread::yield();
        pointer = nullptr;
      });
}

// Millions of steps of work hide the bug, in place of a sleep.
void slow_rival(int /*threads*/) {
  run_beside(
      1, [] { first = 1; },
      [] {
        static volatile long sum = 0;
        for (long step = 0; step < 1'000'000; ++step) sum = sum + step;
        require(first == 1);
      });
}

// Three seconds are no more synchronisation than three milliseconds.
void long_sleep(int /*threads*/) {
  run_beside(
      1, [] { first = 1; },
      [] {
        sleep(3);
        require(first == 1);
      });
}

// The main thread does not wait for a thread that uses what it tears down.
void early_exit(int /*threads*/) {
  first = 1;
  std::thread([] { require(first == 1); }).detach();
  first = 0;
}

void closed_descriptor(int /*threads*/) {
  static const int descriptor = open("/dev/null", O_WRONLY);
  run_beside(
      1, [] { require(write(descriptor, "a", 1) == write(descriptor, "b", 1)); }, [] { close(descriptor); });
}

// All that the threads share is hidden in libc.
void shared_tokenizer(int others) {
  const auto split = [] {
    std::array<char, 4> text{"a b"};
    volatile char initial = *std::strtok(text.data(), " ");
    require(initial == 'a' && std::strtok(nullptr, " ") == &text[2]);
  };
  run_beside(others, split, split);
}

// A periodic flush comes between the two halves of an update.
void timed_flush(int /*threads*/) {
  static std::condition_variable stop;
  static bool stopping = false;
  run_beside(
      1,
      [] {
        std::unique_lock lock(first_mutex);
        while (!stop.wait_for(lock, std::chrono::milliseconds(20), [] { return stopping; }))
          require(first == second);
      },
      [] {
        locked(first_mutex, [] { first = 1; });
        locked(first_mutex, [] { second = 1; });
        locked(first_mutex, [] { stopping = true; });
        stop.notify_one();
      });
}

struct Table {
  [[gnu::noinline, gnu::used]] void insert() { std::atomic_ref(size)++; }
  int size = 0;
};

// Nothing goes wrong here, except by a contract that declares `insert` unsafe.
void one_table(int others) {
  static Table table;
  const auto insert = [] { table.insert(); };
  run_beside(others, insert, insert);
}

// The waiter spins for a value that an update has lost.
void livelock(int others) {
  const auto add = [] { first = first + 1; };
  run_beside(others, add, add);
  while (first != others + 1) {
  }
}

// Exits with 0 whatever it prints.
void wrong_sum(int others) {
  static volatile int sum = 0;
  const auto add = [] { sum = sum + 1; };
  run_beside(others, add, add);
  std::printf("%d\n", sum);
}

}  // namespace

int main(int argc, char** argv) {
  return run_scenario(argc, argv,
                      {{"two_variables", two_variables},
                       {"two_stages", two_stages},
                       {"flag_before_data", flag_before_data},
                       {"broken_spin_lock", broken_spin_lock},
                       {"aba", aba},
                       {"long_sleep", long_sleep},
                       {"split_check", split_check},
                       {"second_comer", second_comer},
                       {"torn_copy", torn_copy},
                       {"deadlock", deadlock},
                       {"philosophers", philosophers},
                       {"stolen_wakeup", stolen_wakeup},
                       {"stopped_device", stopped_device},
                       {"alternation", alternation},
                       {"late_surprise", late_surprise},
                       {"slow_rival", slow_rival},
                       {"early_exit", early_exit},
                       {"closed_descriptor", closed_descriptor},
                       {"shared_tokenizer", shared_tokenizer},
                       {"timed_flush", timed_flush},
                       {"one_table", one_table},
                       {"server", [](int workers) { serve_tickets(workers, false); }},
                       {"livelock", livelock},
                       {"wrong_sum", wrong_sum}});
}
