#include <array>
#include <ctime>

#include "tests/replay/behaviours/behaviour.h"

static const Behaviour localtime_behaviour("localtime", [] {
  // The first caller loads the time zone, under libc's private lock.
  std::array<std::string, thread_count> times;
  in_threads([&](char letter) {
    timespec now{};
    clock_gettime(CLOCK_REALTIME, &now);
    const std::time_t moment = now.tv_sec + now.tv_nsec;
    std::tm parts{};
    std::array<char, 64> text{};
    std::strftime(text.data(), text.size(), "%F %T %Z", localtime_r(&moment, &parts));
    times.at(letter - 'a') = text.data();
  });
  for (const std::string& time : times) std::puts(time.c_str());
});
