// What the explorer's test programs share. Each holds several scenarios, to spare the build.
#pragma once

#include <cstdlib>
#include <initializer_list>
#include <mutex>
#include <string_view>
#include <thread>
#include <vector>

struct Scenario {
  std::string_view name;
  void (*run)(int threads);
};

inline void require(bool condition) {
  if (!condition) std::abort();
}

template <typename Action>
auto locked(std::mutex& mutex, Action action) {
  const std::lock_guard guard(mutex);
  return action();
}

// Starts `count` threads of one kind and then one of another, and joins them all.
inline void run_beside(int count, void (*many)(), void (*one)()) {
  std::vector<std::thread> threads;
  threads.reserve(count + 1);
  for (int i = 0; i < count; ++i) threads.emplace_back(many);
  threads.emplace_back(one);
  for (std::thread& thread : threads) thread.join();
}

inline int run_scenario(int argc, char** argv, std::initializer_list<Scenario> scenarios) {
  for (const Scenario& scenario : scenarios) {
    if (argc < 2 || scenario.name != argv[1]) continue;
    scenario.run(argc > 2 ? std::atoi(argv[2]) : 1);
    return 0;
  }
  return 2;
}
