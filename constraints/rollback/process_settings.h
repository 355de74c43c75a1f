// What a replay leaves out, but a process that goes on afterwards must have: the state that the kernel keeps
// for the process itself. Its descriptors and its working folder come from the process that it replaces.
#pragma once

#include <vector>

#include "runtime/signals/actions.h"

namespace retread {

class ProcessSettingsReplay {
 public:
  // Until a thread goes on live, all signals from outside stay pending.
  void start(Thread& main);
  void inherit(const Thread& parent, const Thread& child);
  // After a replayed call. False if it cannot be made again.
  bool redo(Thread& thread, Syscall& call, long result);

  void install_actions(Thread& thread) const;
  void install_mask(const Thread& thread) const;

  // The program goes on with the ids that it knows. These turn them into the real ones, and back.
  void note_thread(const Thread& thread);
  void translate_arguments(Syscall& call) const;
  [[nodiscard]] long translate_result(const Thread& thread, const Syscall& call, long result) const;

 private:
  struct KnownThread {
    SignalMask mask = 0;
    int old_id = 0;
    int real_id = 0;
  };

  // By thread number. It never grows, so that threads can use their own entries at any time.
  std::vector<KnownThread> threads_;
  SignalActions actions_{};
  SignalMask changed_actions_ = 0;
};

}  // namespace retread
