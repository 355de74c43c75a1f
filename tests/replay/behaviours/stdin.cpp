#include <array>

#include "tests/replay/behaviours/behaviour.h"

static const Behaviour stdin_behaviour("stdin", [] {
  std::array<std::string, thread_count> shares;
  in_threads([&](char letter) {
    if (const int character = std::getchar(); character != EOF)
      shares.at(letter - 'a') += static_cast<char>(character);
  });
  for (const std::string& share : shares) std::puts(share.c_str());
});
