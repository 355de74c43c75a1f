#include <sys/random.h>
#include <unistd.h>

#include <map>
#include <thread>
#include <vector>

#include "tests/replay/behaviours/behaviour.h"

namespace {

std::map<std::string, void (*)()>& behaviours() {
  static std::map<std::string, void (*)()> list;
  return list;
}

}  // namespace

Behaviour::Behaviour(const char* name, void (*run)()) { behaviours()[name] = run; }

void dawdle() {
  unsigned char dice = 0;
  if (getrandom(&dice, 1, 0) == 1 && dice < 64) usleep(dice);
}

void in_threads(const std::function<void(char letter)>& step) {
  std::vector<std::jthread> threads(thread_count);
  char next_letter = 'a';
  for (std::jthread& thread : threads) {
    thread = std::jthread([&step, letter = next_letter++] {
      for (int round = 0; round < round_count; ++round) {
        dawdle();
        step(letter);
      }
    });
  }
}

int main(int argc, char** argv) {
  const std::string wanted = argc > 1 ? argv[1] : "all";
  if (wanted != "all" && !behaviours().contains(wanted)) return 2;
  for (const auto& [name, run] : behaviours()) {
    if (wanted == "all" || wanted == name) run();
  }
  return 0;
}
