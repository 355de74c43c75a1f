// Follows one thread to its next instruction, by breakpoints, so that probes and other threads run at full
// speed.
//
// A wrapper counts as one instruction, with all that it has libc do. A signal handler's instructions count
// as the thread's own.
#pragma once

#include "replayer/debug/cursor.h"

namespace retread {

class Step {
 public:
  Step(Cursor& cursor, ThreadId thread);

  // Where the cursor has to stop.
  [[nodiscard]] const Places& places() const { return places_; }
  // Call it at each stop.
  bool has_ended();

  // The thread was not at the instruction at which it was shown, so the step only takes it there.
  [[nodiscard]] bool only_arrives() const { return only_arrives_; }
  // It began in code that a wrapper had called, and has left that.
  [[nodiscard]] bool leaves_wrapped_code() const { return leaves_wrapped_code_; }

 private:
  void aim_at_return();

  Cursor* cursor_;
  ThreadId thread_;
  Places places_;
  Address stack_ = 0;  // if it is known
  bool returns_ = false;
  bool only_arrives_ = false;
  bool leaves_wrapped_code_ = false;
};

}  // namespace retread
