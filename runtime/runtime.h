// The runtime's state in one process.
#pragma once

#include "runtime/enforcer.h"
#include "runtime/mode.h"
#include "runtime/observer.h"
#include "runtime/session.h"
#include "runtime/signals/actions.h"

namespace retread {

struct ExecEnvironment;

// What the child of a vfork may change without its parent seeing it, although they share their memory.
struct ProcessState {
  SignalActions actions;
  SessionLink link;
  int private_descriptor = -1;  // open for the runtime; the program can neither close nor replace it
  bool borrows_memory = false;  // this is such a child
  // A seccomp filter of the program's may kill a helper of the runtime's, or the runtime after an execve.
  bool has_fatal_filter = false;
  ExecEnvironment* exec_environment = nullptr;
};

struct Runtime {
  Session* session = nullptr;
  Lifecycle* lifecycle = nullptr;
  Inputs* inputs = nullptr;
  Ordering* ordering = nullptr;
  SignalTiming* signals = nullptr;
  Stalling* stalling = nullptr;
  Observer* observer = nullptr;
  AccessObserver* access_observer = nullptr;  // null when `observer` is
  CallObserver* call_observer = nullptr;
  Enforcer* enforcer = nullptr;  // set before start_runtime
  ProcessState process;
  const Module* first_module = nullptr;  // the program; for readers in other processes
  bool only_enforces = false;            // nothing is recorded, replayed or observed
  bool is_attached = false;              // see attachment.h
  bool uses_own_heap = false;
  bool has_side_stacks = false;
  bool polls_for_interrupts = false;  // in any of its modules
  bool runs_go = false;               // so no signal's frame may go on the stack that it interrupts
  bool watches_lifetimes = false;
  // Whether a second thread has ever existed, or memory that another process can write. Until then nothing
  // needs ordering.
  bool threaded = false;
  bool shares_alone = false;  // there is such memory, and there has been no second thread

  void use(Mode& mode) {
    lifecycle = &mode;
    inputs = &mode;
    ordering = &mode;
    signals = &mode;
    stalling = &mode;
  }
  void use(Observers observers) {
    observer = observers.life;
    access_observer = observers.accesses;
    call_observer = observers.calls;
  }
};

extern constinit Runtime runtime;

inline void back_to_program(Thread& thread) {
  if (thread.resumes_slowly) [[unlikely]] {
    runtime.lifecycle->resuming(thread);
  }
  if (thread.held.overdue && !thread.in_access) [[unlikely]] {
    thread.held.overdue = false;
    runtime.signals->handle_signals(thread, Moment::anywhere, {});
  }
}

// Takes the session out of the environment and maps it. Null when there is none to be had.
Session* attach_session(char** environment);
Text session_path();
// Whether a program that this process starts could attach it too.
bool can_reach_session();

// Replaces each own_id_placeholder.
void fill_in_process_id(char** environment, int id);

// Whether calls that go straight to the vDSO or to libc's own symbols reach the runtime. They did not in
// older recordings.
bool follows_direct_calls();

void publish_landmarks();

// Takes the process over, in the calling thread, which must be its only one.
void start_runtime(Mode& mode, Observers observers, Address initial_stack);

void report(MessageKind kind, const Text& text);

// A daemon may have outlived the `retread` process, and so may a program under rollback.
bool supervisor_is_gone();

// Fills in the thread. Waits for the answer for up to `patience` nanoseconds.
void ask_supervisor(Question question, std::int64_t patience);

// Has the `retread` process make the module's image. An OutsideScanner's function.
bool fetch_image(const Module& module, std::string_view density, std::vector<char>& image, Text& error);

// Where the runtime's own code begins and ends, and whether an address is in it.
std::array<Address, 2> runtime_code();
bool in_runtime(Address pc);

}  // namespace retread
