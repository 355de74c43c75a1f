// The main thread stores null itself, and reads the pointer under a lock before the loader has set it.
#include <memory>
#include <mutex>
#include <string>
#include <thread>

#include "timing.h"

struct Service {
  std::mutex mutex;
  std::unique_ptr<std::string> name;
};

int main(int argc, char** /*argv*/) {
  choose_timing(argc);
  const auto service = std::make_unique<Service>();
  std::thread loader([&service] {
    window();
    const std::lock_guard<std::mutex> guard(service->mutex);
    service->name = std::make_unique<std::string>("ledger");
    mend_signal();
  });
  intrude();
  mend_wait();
  {
    const std::lock_guard<std::mutex> guard(service->mutex);  // racing
    require(service->name->size() == 6);
  }
  loader.join();
}
