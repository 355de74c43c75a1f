// Each file here is a small race-free program whose output differs from run to run for one reason.
// `behaviours NAME` runs one of them, and `behaviours all` runs them all in one process.
#pragma once

#include <cstdio>
#include <functional>
#include <string>

// Its constructor puts the function on the list.
struct Behaviour {
  Behaviour(const char* name, void (*run)());
};

inline constexpr int thread_count = 4;
inline constexpr int round_count = 50;

// Calls `step` round_count times in each of thread_count threads, with the thread's letter. Between the calls
// each thread dawdles for a random time, so that the order varies on any number of cores.
void in_threads(const std::function<void(char letter)>& step);

void dawdle();
