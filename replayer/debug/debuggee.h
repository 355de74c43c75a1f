// A recording as gdb wants a process to be: threads with ids that never change, which it resumes either way.
//
// The threads run in the recorded order, whichever of them gdb resumes. But gdb steps a thread over a
// breakpoint alone, and must not hear of another meanwhile. So if another stops first, that is withheld until
// gdb has resumed them all. The step ends where its thread waits, or if that has not moved, in a signal that
// gdb ignores.
#pragma once

#include "replayer/debug/debugged_replay.h"
#include "replayer/debug/travel.h"

namespace retread {

class Debuggee {
 public:
  // gdb calls it SIGPRIO.
  static constexpr int ignored_signal = -1;

  struct Resumption {
    bool backwards = false;
    std::optional<ThreadId> stepping{};
    std::optional<ThreadId> alone{};  // the only one that gdb resumes
  };

  // Throws as DebuggedReplay does.
  Debuggee(const Recording& recording, const Schedule& schedule, DebuggedReplay::Settings settings);

  Cursor& cursor() { return replay_->timeline().cursor(); }
  [[nodiscard]] const Session& session() const { return replay_->session(); }
  // As it was recorded.
  [[nodiscard]] int process_id() const { return process_id_; }
  std::vector<Fiber> threads();
  // For the user.
  std::string take_messages() { return std::exchange(messages_, {}); }

  Traps& traps() { return traps_; }
  // Throws a UserError if the replay is lost.
  Halt resume(const Resumption& how);
  Halt start_again();
  // After a halt at a fork, for the side that gdb lets go.
  void leave_child() { child_.reset(); }
  bool follow_child();
  // Has `end` run the process to its exit first.
  void detach_later() { is_detached_ = true; }
  // As DebuggedReplay::end.
  std::optional<int> end();

  // These are the user's commands. The next `resume` goes to the destination.
  std::string where();
  std::string mark(std::string name);
  void aim_at(std::string destination) { destination_ = std::move(destination); }

 private:
  struct Mark {
    std::uint32_t process;
    Position position;
  };

  void restart(std::uint32_t process, Ticking ticking);
  void check_reads();
  [[nodiscard]] Halt halt_here(Halt::Kind kind, ThreadId wanted = ThreadId::none);
  Halt travel(const std::string& destination);
  Halt run_forwards(const Resumption& how, bool may_bounce);
  Halt run_in_copy(const Resumption& how);
  Halt note(const Halt& halt);

  const Recording& recording_;
  const Schedule& schedule_;
  DebuggedReplay::Settings settings_;
  std::unique_ptr<DebuggedReplay> replay_;
  int process_id_ = 0;
  Traps traps_;
  std::map<std::string, Mark> marks_;
  std::optional<std::string> destination_;
  std::optional<Halt> withheld_;
  ThreadId bounced_ = ThreadId::none;
  std::optional<Notice> child_;
  bool follows_child_ = false;
  bool is_detached_ = false;
  bool has_run_in_copy_ = false;
  std::string messages_;
};

}  // namespace retread
