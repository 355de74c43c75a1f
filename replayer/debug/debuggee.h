// A replaying process under ptrace, shown as it would be without probes.
//
// Every address that goes in or out is one in the original code. A breakpoint in a copied function is planted
// in the copy, a step runs on through probes and the runtime, and memory reads as the ELF files have it.
// Either all threads are stopped, or `resume` is running. One thread, with no children, must make all calls.
#pragma once

#include <functional>
#include <map>
#include <set>

#include "supervisor/inspect/unwinder.h"

namespace retread {

class Debuggee {
 public:
  struct Stop {
    enum class Kind { signal, breakpoint, exited, killed };

    Kind kind;
    pid_t thread = 0;
    int number = 0;  // the signal, or the exit status
  };

  struct Action {
    bool step = false;
    int signal = 0;
  };
  // Nothing for a thread that is to stay where it is.
  using Plan = std::function<std::optional<Action>(pid_t thread)>;

  // Attaches to a process that waits for its debugger, and stops it. Throws a UserError if ptrace is refused.
  explicit Debuggee(Session& session);

  [[nodiscard]] pid_t process() const { return process_; }
  [[nodiscard]] std::vector<pid_t> threads() const;
  [[nodiscard]] ThreadId recorded_thread(pid_t thread) const;

  // Returns at the next stop, or when `interrupted` says so.
  Stop resume(const Plan& plan, const std::function<bool()>& interrupted);
  void detach();

  [[nodiscard]] CpuRegisters registers(pid_t thread);
  // False for a thread that is inside a probe or the runtime.
  bool change_registers(pid_t thread, CpuRegisters registers);
  [[nodiscard]] std::string read(Address address, std::size_t size) const;
  bool write(Address address, std::string_view bytes) {
    return memory_.write(address, bytes) == bytes.size();
  }
  // Zero if the thread has not used that module's variables yet.
  [[nodiscard]] Address thread_local_block(pid_t thread, Address link_map) const;

  bool add_breakpoint(Address address);
  void remove_breakpoint(Address address);

 private:
  struct Task {
    bool running = false;
    bool stepping = false;
    bool at_breakpoint = false;
    bool stopped_by_runtime = false;  // with a signal that was never sent
    int held_signal = 0;              // for when it goes on
    Address stepped_from = 0;
    // Where it really was, by the address shown, when the debugger moved it to call a function.
    std::map<Address, Address> places_left = {};
  };
  struct Breakpoint {
    Address original;
    char replaced;
  };

  void start(pid_t thread);
  Stop await_stop_to_report(const Plan& plan, const std::function<bool()>& interrupted);
  // Returns the end of the process, if that comes in between.
  std::optional<Stop> stop_all();
  // These deal with one event. They leave the thread stopped, and say what there is to report.
  std::optional<Stop> handle(pid_t thread, int status);
  void adopt(pid_t parent, int event);
  std::optional<Stop> handle_signal(pid_t thread, int signal);
  std::optional<Stop> handle_trap(pid_t thread, int code, CpuRegisters& registers);
  [[nodiscard]] bool ends_step(const Task& task, const CpuRegisters& registers) const;
  void plant_breakpoints(const ProcessMemory& memory, bool planted) const;

  const Session& session_;
  pid_t process_;
  ProcessMemory memory_;
  RuntimeView view_;
  std::optional<Unwinder> unwinder_;
  std::map<pid_t, Task> tasks_;
  std::set<pid_t> newborn_;                    // have stopped before their parent has reported them
  std::map<Address, Breakpoint> breakpoints_;  // by where they are planted
  int fatal_signal_ = 0;                       // a replay ends with an exit where the recorded run had this
};

}  // namespace retread
