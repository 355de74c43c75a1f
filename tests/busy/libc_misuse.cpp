// Four bugs whose shared state the program never names: libc's environment, its buffer for times, the locks
// that a fork leaves behind, and the statics that exit destroys.
//   libc_misuse NAME ROUNDS      a few rounds pass, and thousands fail
#include <sys/wait.h>

#include <array>
#include <atomic>
#include <ctime>
#include <list>
#include <mutex>
#include <string>
#include <thread>

#include "busy.h"

namespace {

std::atomic<bool> done;

void environment_race(long rounds) {
  setenv("QUEUE", "main", 1);
  std::thread exporter([rounds] {
    for (long round = 0; round < rounds; ++round) setenv(("TASK" + std::to_string(round)).c_str(), "new", 1);
    done = true;
  });
  for (long round = 0; round < 100 * rounds && !done; ++round)
    require(getenv("QUEUE") != nullptr && getenv("ABSENT") == nullptr, "the environment");
  exporter.join();
}

void static_time_buffer(long rounds) {
  const auto stamp = [rounds](std::time_t time, const std::string& year) {
    for (long round = 0; round < rounds; ++round) {
      std::array<char, 8> text{};
      std::strftime(text.data(), text.size(), "%Y", std::gmtime(&time));
      require(text.data() == year, "another thread's year");
    }
  };
  tzset();
  std::thread other(stamp, 0, "1970");
  stamp(2'000'000'000, "2033");
  other.join();
}

template <typename Child>
void in_child(Child child) {
  const pid_t process = fork();
  if (process == 0) child();
  int status = 0;
  require(waitpid(process, &status, 0) == process && status == 0, "a child that failed");
}

std::mutex log_mutex;
long log_size;

[[gnu::noinline]] void write_log() {
  const std::lock_guard guard(log_mutex);
  log_size += static_cast<long>(digest(log_size, 50) % 2);
}

void fork_held_lock(long rounds) {
  std::thread worker([rounds] {
    for (long line = 0; line < 10 * rounds * rounds && !done; ++line) digest(0, 200), write_log();
  });
  for (long round = 0; round < rounds; ++round) {
    in_child([] {
      alarm(1);
      write_log();
      _exit(0);
    });
  }
  done = true;
  worker.join();
}

[[gnu::noinline]] void check_names(long times) {
  static const std::list<std::string> names(32, std::string(60, 'n'));
  for (long time = 0; time < times; ++time) {
    for (const std::string& name : names) require(name.front() == 'n', "a name that is gone");
  }
}

void exit_destructor(long rounds) {
  for (long round = 1; round <= rounds; ++round) {
    in_child([round] {
      std::thread([round] {
        check_names(1);
        done = true;
        check_names(round * round);
      }).detach();
      while (!done) std::this_thread::yield();
      digest(0, 20'000);
      std::exit(0);
    });
  }
}

}  // namespace

int main(int argc, char** argv) {
  require(argc == 3, "usage: libc_misuse NAME ROUNDS");
  for (const auto& [name, run] : {std::pair("environment_race", &environment_race),
                                  {"static_time_buffer", &static_time_buffer},
                                  {"fork_held_lock", &fork_held_lock},
                                  {"exit_destructor", &exit_destructor}}) {
    if (std::string(name) == argv[1]) return run(atol(argv[2])), 0;
  }
  return 2;
}
