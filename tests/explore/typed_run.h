// A run typed into a test. Sites and locations are letters.
#pragma once

#include "explorer/in_process/idioms.h"
#include "explorer/iroots/profile.h"

namespace retread::explorer {

inline SiteKey site_named(char letter) { return SiteKey{static_cast<std::uint64_t>(letter)}; }

class TypedRun {
 public:
  // Later events are this thread's.
  TypedRun& in(std::uint32_t thread) {
    thread_ = ThreadId{thread};
    return *this;
  }
  TypedRun& add(EventType kind, char site, std::uint64_t location) {
    events_.push_back({{0, thread_}, kind, site_named(site), location, ++steps_});
    return *this;
  }
  TypedRun& read(char site, char location) { return add(EventType::read, site, location); }
  TypedRun& write(char site, char location) { return add(EventType::write, site, location); }
  TypedRun& lock(char site, char mutex) { return add(EventType::lock, site, mutex); }
  TypedRun& unlock(char site, char mutex) { return add(EventType::unlock, site, mutex); }
  TypedRun& create(std::uint32_t child) { return add(EventType::create, 0, child); }
  TypedRun& work(std::uint64_t steps) {
    steps_ += steps;
    return *this;
  }

  [[nodiscard]] Profile profile() const { return {events_, 0}; }

 private:
  ThreadId thread_ = ThreadId::main;
  std::uint64_t steps_ = 0;
  std::vector<RunEvent> events_;
};

}  // namespace retread::explorer
