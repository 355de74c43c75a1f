// Readers poll an atomic pointer and use it on a second load, while a writer keeps replacing it.
#include <atomic>
#include <thread>

#include "timing.h"

struct Settings {
  int level = 3;
};

static std::atomic<Settings*> settings;

static void read_often() {
  for (int round = 0; round < 15; ++round) {
    mend_lock();
    if (settings.load() != nullptr) {  // racing
      delay(0, 4);
      require(settings.load()->level == 3);
    }
    mend_unlock();
    delay(1, 1);
  }
}

static void reload_often() {
  for (int round = 0; round < 8; ++round) {
    delay(2, 2);
    mend_lock();
    delete settings.exchange(nullptr);  // racing
    mend_unlock();
    delay(2, 5);
    settings = new Settings;
  }
}

int main(int argc, char** /*argv*/) {
  choose_timing(argc);
  settings = new Settings;
  std::thread first(read_often);
  std::thread second(read_often);
  std::thread writer(reload_often);
  first.join();
  second.join();
  writer.join();
}
