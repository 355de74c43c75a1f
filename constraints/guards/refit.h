// Gives running processes the guards and the probes that their session has come to ask for.
//
// The modules are scanned first, while the program runs. Then a process is stopped under ptrace, which ends
// no system call early, with each thread at an instruction of the program's or waiting in the kernel. One
// thread is borrowed to run `refit_guards`. A thread that stood in an old copy of a function traps into the
// new one, and one that stood in the original is moved.
#pragma once

#include "supervisor/inspect/remote_calls.h"
#include "supervisor/inspect/runtime_view.h"
#include "supervisor/launch/shared_session.h"

namespace retread {

// Scans those of the modules that have sparse sites, or all. Throws a UserError.
void prepare_images(SharedSession& session, const std::map<BuildId, std::string>& paths, bool all = false);

// Calls `change` for each process under `root`, itself included, that uses the session, and again a few times
// if it throws a UserError. Returns what has gone wrong, for each where it has.
std::vector<std::string> for_each_process(pid_t root, const SharedSession& session,
                                          const std::function<void(pid_t)>& change);
std::vector<std::string> refit_all(pid_t root, SharedSession& session);

// A process that stands still where its code can be changed.
class StillProcess {
 public:
  // Throws a UserError if its threads do not come to such places within a moment.
  StillProcess(pid_t process, SharedSession& session);

  // Runs a function of the runtime's with the word, the bytes' address and their size. Returns its result.
  std::uint64_t call(Address function, std::uint64_t word = 0, std::string_view bytes = {});
  // After that has changed the probes.
  void move_threads();

  [[nodiscard]] const RuntimeView& view() const { return view_; }
  [[nodiscard]] const StoppedThreads& threads() const { return stopped_; }

 private:
  [[nodiscard]] bool is_safe(pid_t thread) const;

  pid_t process_;
  SharedSession& session_;
  ProcessMemory memory_;
  RuntimeView view_;
  StoppedThreads stopped_;
};

}  // namespace retread
