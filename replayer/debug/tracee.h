// One copy of a ticking process, under ptrace. It has one thread, and is stopped except during `run`.
#pragma once

#include <csignal>
#include <map>
#include <memory>

#include "replayer/debug/position.h"
#include "runtime/session.h"
#include "supervisor/inspect/process.h"

namespace retread {

class Tracee {
 public:
  enum class Stop { tick, breakpoint, check, fault, refused_call, moved, gone };

  // Attaches to the process that waits for its debugger. Throws a UserError if ptrace is refused.
  explicit Tracee(Session& session);
  Tracee(const Tracee&) = delete;
  Tracee& operator=(const Tracee&) = delete;
  ~Tracee();

  // Waits until those that have been destroyed are gone.
  static void collect_killed();

  // A fork, which stands where this one does. Throws a UserError.
  std::unique_ptr<Tracee> copy();
  // Lets it run on by itself, from a tick.
  void release();
  // From now on it gets no alarms or signals, and may make only harmless system calls.
  void confine() { state_.confined = true; }

  // Returns at `tick` at the latest.
  Stop run(std::uint64_t tick);

  // These are addresses in the code that really runs. Both replace what was there.
  void plant(const std::set<Address>& breakpoints);
  void filter(const Watchpoints& watchpoints);
  // What pulses compare.
  void compare_with(const std::vector<std::pair<Address, std::string_view>>& values);

  void move_to(const CpuRegisters& registers);

  [[nodiscard]] pid_t id() const { return id_; }
  [[nodiscard]] Stop stop() const { return state_.stop; }
  [[nodiscard]] int signal() const { return state_.signal.si_signo; }
  [[nodiscard]] int wait_status() const { return wait_status_; }
  [[nodiscard]] const CpuRegisters& registers() const { return state_.registers; }
  [[nodiscard]] const ProcessMemory& memory() const { return memory_; }
  // `run` passes changes on.
  Ticker& ticker() { return state_.ticker; }
  // Empty unless the process itself could read it all.
  [[nodiscard]] std::string readable(Address address, std::size_t size) const;
  void hide_breakpoints(Address address, std::string& bytes) const;

 private:
  struct State {
    Stop stop = Stop::tick;
    CpuRegisters registers{};
    Address ticker_address = 0;
    Ticker ticker{};
    siginfo_t signal{};
    std::map<Address, char> replaced;  // by breakpoints
    Watchpoints filtered;
    bool confined = false;
  };

  Tracee(pid_t id, State state) : id_(id), memory_(id), state_(std::move(state)) {}

  // False if the process has ended instead.
  bool await();
  [[nodiscard]] bool await_breakpoint();
  void store_state() const;
  // These return nothing if the process is to go on, and `signal` is then what it gets.
  std::optional<Stop> classify(int& signal);
  std::optional<Stop> step_over_breakpoint();
  std::optional<Stop> vet_call();

  pid_t id_;
  ProcessMemory memory_;
  State state_;
  int wait_status_ = 0;
};

}  // namespace retread
