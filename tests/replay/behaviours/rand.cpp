#include <array>
#include <cstdlib>

#include "tests/replay/behaviours/behaviour.h"

static const Behaviour rand_behaviour("rand", [] {
  // The sequence is always the same; libc's private lock decides which thread gets which number.
  std::array<unsigned, thread_count> sums{};
  in_threads([&](char letter) { sums.at(letter - 'a') += std::rand(); });
  for (const unsigned sum : sums) std::printf("%u\n", sum);
});
