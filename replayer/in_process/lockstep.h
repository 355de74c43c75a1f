// Replays processes that have shared memory, in the order of all their events.
//
// Each live process has a seat, which shows the time of its next event. One is the *runner*, and stays so
// until it arrives at an event that is not the earliest. So the code between two events runs straight after
// the first, as under the recorder's baton. A runner that takes long is overtaken by the process whose event
// is due, since it may be spinning for that one.
//
// The seats lie in a memory file. So does a stand-in for each file that the processes view, so that they
// share its pages again. Only the process whose event is due touches those.
#pragma once

#include "runtime/areas.h"

namespace retread::lockstep {

// For a process that begins. Unless the replay wants a lockstep, this and all the rest does nothing.
void join(std::uint32_t process);
bool is_active();
// For the process that a fork or an execve is about to begin.
void reserve(std::uint32_t process, std::uint64_t first_time, bool inherits_views);
void leave();
// Ends the other processes, which would wait for this one.
void abandon();

void set_next_time(std::uint64_t time);
// Returns when no other process has an earlier event.
void await(std::uint64_t time);

// How many of the process's threads are between events. Null without a lockstep.
std::atomic<int>* running_threads();
bool others_are_running();

class StandIn {
 public:
  explicit StandIn(std::uint64_t file);

  [[nodiscard]] int descriptor() const { return file_.get(); }
  // Of a place in the file.
  [[nodiscard]] std::uint64_t offset_of(std::uint64_t place) const { return start_ + place; }
  // The parts of the view that no process has in sight, and whose contents are therefore out of date.
  [[nodiscard]] std::vector<areas::Area> unseen_parts(const areas::Area& view) const;
  void zero(std::uint64_t from, std::uint64_t to = largest_size) const;

  static constexpr std::uint64_t largest_size = std::uint64_t{1} << 44U;

 private:
  kernel::Descriptor file_;
  std::uint64_t start_ = 0;
};

bool is_viewed(std::uint64_t file);
// After a change to the process's views.
void publish_views();

}  // namespace retread::lockstep
