// One process under rollback: when it takes checkpoints, which of them it keeps, and what is done when it
// fails.
#pragma once

#include "constraints/rollback/attempts.h"
#include "constraints/rollback/excerpt.h"
#include "constraints/rollback/recovery.h"
#include "supervisor/inspect/blocked_threads.h"

namespace retread {

enum class RollbackCause : std::uint8_t { crash, deadlock, violation, request };

struct RollbackOutcome {
  RollbackCause cause;
  std::string problem;  // empty if it has been rolled back
  pid_t process;
  ThreadId thread;
  std::chrono::nanoseconds duration;
  std::string recording;  // if one has been kept
};

struct RollbackSettings {
  std::optional<Criu> criu;  // without it, the log is never trimmed
  std::chrono::nanoseconds checkpoint_interval = std::chrono::minutes(1);
  std::chrono::nanoseconds time_limit = std::chrono::seconds(20);  // of one recovery
  std::uint64_t log_limit = std::uint64_t{1} << 30U;
  std::function<void(const RollbackOutcome&)> on_failure;
  std::function<void(const std::string& problem)> on_checkpoint;  // empty if one has been taken
  std::function<void()> on_log_full;
  // Where the recording of a crash or a deadlock is wanted, even if it is rolled back. Empty for nowhere.
  std::function<std::string()> folder_for_recording;
  // Whether a guard against it is on its way.
  std::function<bool()> expects_guard;
};

inline constexpr std::string_view log_is_full = "its log has outgrown the limit, or the disk";

// What the processes of one run have in common.
struct Ward {
  Ward(const Program& program, SharedSession& session, RollbackSettings its_settings);

  RollbackSettings settings;
  RecordingWriter writer;
  CheckpointStore store;
  ViolationBudget budget{std::chrono::steady_clock::now()};
  std::uint64_t log_start = 0;  // what lies before has been dropped
  std::size_t process_count = 0;
};

class Patient {
 public:
  using Clock = std::chrono::steady_clock;

  struct Failure {
    RollbackCause cause;
    std::optional<Question> question = std::nullopt;
    Clock::duration limit = Clock::duration::max();
  };

  Patient(Ward& ward, Berth& berth);
  Patient(const Patient&) = delete;
  Patient& operator=(const Patient&) = delete;
  ~Patient();

  [[nodiscard]] pid_t id() const { return id_; }
  [[nodiscard]] Berth& berth() const { return berth_; }
  [[nodiscard]] CheckpointKeeper& keeper() const { return *keeper_; }
  [[nodiscard]] bool has_ended() const;
  // Why it cannot be rolled back, if that is known.
  [[nodiscard]] std::string obstacle() const;

  void forget_failures() { failures_ = {}; }

  // Call it often.
  void look();
  // Answers the question, or rolls the process back.
  void consider(const Question& question);
  // `thread` is the kernel's id of the one that has failed. Returns the problem, or an empty text.
  std::string recover(const Failure& failure, pid_t thread);

 private:
  void pace_checkpoints();
  void thin_checkpoints();
  void look_for_deadlock();
  Recovery::Request plan(const Failure& failure, FrozenProcess& frozen, ThreadId thread,
                         Clock::time_point began);
  std::unique_ptr<Excerpt> begin_excerpt(const std::string& folder, const Failure& failure, ThreadId thread,
                                         bool is_brief) const;
  std::string finish(std::unique_ptr<Excerpt> excerpt) const;
  Streaks& streaks_for(RollbackCause cause) {
    return cause == RollbackCause::violation ? violations_ : failures_;
  }
  [[nodiscard]] std::chrono::nanoseconds processor_time() const;

  // As of the last request for a checkpoint.
  struct Mark {
    Clock::time_point time = Clock::now();
    std::chrono::nanoseconds processor_time{};
    std::int64_t paused = 0;
    std::uint64_t log_size = 0;
  };

  std::chrono::nanoseconds earlier_pause_{};
  Ward& ward_;
  Berth& berth_;
  pid_t id_;
  File handle_;
  std::unique_ptr<CheckpointKeeper> keeper_;
  Mark asked_;
  Clock::time_point asked_to_store_ = Clock::now();
  Streaks failures_;
  Streaks violations_;
  std::optional<BlockedThreads> last_seen_;
  Clock::time_point next_look_ = Clock::now();
  bool has_given_up_ = false;
};

}  // namespace retread
