// The copy of a debugged process that runs, and what is to be seen each time that it stops.
#pragma once

#include "replayer/debug/program_view.h"

namespace retread {

struct Sight {
  enum class Kind { tick, arrival, fault, refused_call, gone };

  // A watchpoint has been hit since the last stop.
  struct Hit {
    Watchpoint watchpoint;
    std::optional<Position> before;  // unless the runtime, or code without checks, did it
  };

  Kind kind = Kind::tick;
  Position position{};
  ThreadId thread = ThreadId::none;  // the one that runs
  bool is_in_stub = false;           // at a tick in the program's code, which is no place to show
  Notice notice{};
  std::optional<Hit> hit{};
};

class Cursor {
 public:
  // Works on a copy of `first`, which must outlive it.
  Cursor(Tracee& first, const Session& session);

  [[nodiscard]] const Sight& sight() const { return sight_; }
  Tracee& tracee() { return *tracee_; }
  ProgramView& view() { return view_; }

  // Goes on with a copy of the snapshot.
  void restore(Tracee& snapshot);
  // Runs until a thread arrives at one of the places or hits a watchpoint, or to that tick. May stop sooner.
  const Sight& advance(Places places, std::uint64_t tick);

  // gdb also puts breakpoints into functions of the runtime's that happen to have the name of one of the
  // program's. Those count only in a wrapper that the program has called.
  bool is_at_one_of(const Places& breakpoints);

  void watch(const Watchpoints& watchpoints);
  // Of each watchpoint; empty where the memory is not there.
  [[nodiscard]] const std::vector<std::string>& watched_values() const { return values_; }
  // A watchpoint on reads that the instruction at hand is about to hit.
  std::optional<Watchpoint> watchpoint_to_be_read();

  // Only those that have begun.
  [[nodiscard]] std::vector<Fiber> fibers() const;
  [[nodiscard]] std::optional<Fiber> fiber(ThreadId thread) const;
  CpuRegisters registers(ThreadId thread);
  [[nodiscard]] user_fpregs_struct vector_registers(ThreadId thread) const;

  // A user's changes go to a confined copy, which follows no log, until `end_diversion`.
  bool write(Address address, std::string_view bytes);
  void change_registers(ThreadId thread, const CpuRegisters& registers, const user_fpregs_struct& vectors);
  [[nodiscard]] bool is_diverted() const { return diversion_.has_value(); }
  // The thread that has been moved, as for a call, if it can run on from there.
  [[nodiscard]] std::optional<ThreadId> detour();
  void end_diversion();

 private:
  struct Diversion {
    std::unique_ptr<Tracee> real;
    Sight sight;
    ThreadId thread = ThreadId::none;  // whose registers have been changed
    CpuRegisters before{};
    std::optional<CpuRegisters> given{};  // until it runs
  };

  void look();
  // Returns the first watchpoint on writes whose value has changed.
  std::optional<Watchpoint> renew_values(bool in_any_case);
  [[nodiscard]] const Tracee* runner_of(ThreadId thread) const;
  void divert();

  const Session& session_;
  std::unique_ptr<Tracee> tracee_;
  ProgramView view_;
  Sight sight_;
  Watchpoints watchpoints_;
  std::vector<std::string> values_;
  std::optional<Diversion> diversion_;
};

}  // namespace retread
