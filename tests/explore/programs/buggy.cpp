// Programs that pass under ordinary timing and fail under some schedule.
//   buggy NAME [THREADS]
#include <atomic>
#include <cstdio>
#include <cstring>
#include <mutex>

#include "tests/explore/programs/scenarios.h"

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

// The waiter spins for a value that an update has lost.
void livelock(int others) {
  const auto add = [] { first = first + 1; };
  run_beside(others, add, add);
  while (first != others + 1) {
  }
}

// Exits with 0 whatever it prints.
void wrong_sum(int others) {
  const auto add = [] { first = first + 1; };
  run_beside(others, add, add);
  std::printf("%d\n", first);
}

}  // namespace

int main(int argc, char** argv) {
  return run_scenario(argc, argv,
                      {{"two_variables", two_variables},
                       {"two_stages", two_stages},
                       {"flag_before_data", flag_before_data},
                       {"broken_spin_lock", broken_spin_lock},
                       {"aba", aba},
                       {"torn_copy", torn_copy},
                       {"deadlock", deadlock},
                       {"livelock", livelock},
                       {"wrong_sum", wrong_sum}});
}
