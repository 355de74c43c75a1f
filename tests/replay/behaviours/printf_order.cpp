#include <cstdio>

#include "tests/replay/behaviours/behaviour.h"

static const Behaviour printf_order_behaviour("printf_order", [] {
  in_threads([](char letter) { std::printf("%c%d ", letter, letter); });
  std::puts("");
});
