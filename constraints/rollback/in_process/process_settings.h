// What a replay leaves out, but a process that goes on afterwards must have: the state that the kernel keeps
// for the process itself. Its descriptors and its working folder come from the process that it replaces.
#pragma once

#include <sys/time.h>

#include "constraints/rollback/in_process/seat.h"

namespace retread {

// After any call that has succeeded, live or replayed.
void follow_thread_settings(Seat& seat, const Syscall& call);

// Whether the call, if it succeeds, sets up something that would be lost with the process.
bool binds_process(const Syscall& call);
// One kind of those, after which a checkpoint's own system calls may be forbidden.
bool enters_sandbox(const Syscall& call);

class ProcessSettingsReplay {
 public:
  explicit ProcessSettingsReplay(Seats& seats) : seats_(seats) {}

  // Before a fork, which stops the timers.
  void read_timers();
  // After a replayed call that has succeeded. False if it cannot be made again.
  bool redo(Thread& thread, Syscall& call);
  // After a replayed signal, which may be that of a timer.
  void note_signal(int signal);
  // When the process goes on live.
  void install(Thread& thread);

  // The program goes on with the ids that it knows. These turn them into the real ones, and back.
  static bool takes_ids(const Syscall& call);
  void translate_arguments(Syscall& call) const;
  [[nodiscard]] long translate_result(const Thread& thread, const Syscall& call, long result) const;

 private:
  Seats& seats_;
  SignalActions actions_{};
  SignalMask changed_actions_ = 0;
  std::array<itimerval, 3> timers_{};
};

}  // namespace retread
