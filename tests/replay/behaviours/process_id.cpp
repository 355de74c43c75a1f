#include <unistd.h>
#include <array>

#include "tests/replay/behaviours/behaviour.h"

static const Behaviour process_id_behaviour("process_id", [] {
  std::array<pid_t, thread_count> thread_ids{};
  in_threads([&](char letter) { thread_ids.at(letter - 'a') = gettid(); });
  std::printf("%d %d\n", getpid(), getppid());
  for (const pid_t id : thread_ids) std::printf("%d\n", id);
});
