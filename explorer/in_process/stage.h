// Keeps track of what each thread of one process is about to do, and turns the scheduler's candidates into a
// chooser's options.
//
// Two things are settled here, so that no chooser has to. A thread that is about to lock a mutex that another
// holds is no option, since running it would change nothing. And no schedule is unfair for long: a thread
// that keeps repeating the same few operations is taken to be waiting and must give way, as must one that has
// had its share, which is a time slice or a thousand decisions.
// When that has gone on for long without progress, the chooser is overruled and threads take turns.
#pragma once

#include <vector>

#include "events/base/flat_map.h"
#include "explorer/in_process/choosers/chooser.h"
#include "explorer/in_process/exchange.h"
#include "runtime/serial/strategy.h"

namespace retread::explorer {

class Stage final : public Director {
 public:
  // The main thread is running.
  Stage(Chooser& chooser, const Plan& plan, RunLog& log, std::uint32_t process);

  [[nodiscard]] ThreadName name_of(ThreadId thread) const { return {process_, thread}; }
  [[nodiscard]] std::uint64_t decisions() const { return decisions_; }

  void created(ThreadId thread);
  void ended(ThreadId thread);
  // The thread has come to a scheduling point. `value` is what it will find in memory, if that is known.
  // Returns whether it seems to spin.
  bool arrive(ThreadId thread, const Operation& operation, std::uint64_t value = 0);
  // It is about to sleep or wait, or to make a call that is no scheduling point. Returns the same.
  bool pass(ThreadId thread, const Operation& operation);
  // It lets go of its mutex to wait on a condition variable.
  void suspend(ThreadId thread, Address mutex);
  void performed(const Deed& deed) { chooser_.performed(player(deed.thread.thread), deed); }

  // The thread cannot get on while another has this mutex. Zero for none.
  void needs(ThreadId thread, Address mutex) { player(thread).needed_mutex = mutex; }
  void acquired(ThreadId thread, Address lock, Place place);
  void released(ThreadId thread, Address lock);
  [[nodiscard]] Place gate_of(ThreadId thread);

  std::size_t direct(std::span<const Contender> candidates) override;
  bool awaits_outside(std::span<const Contender> candidates) override;
  std::int64_t usual_length(std::int64_t elapsed) override {
    log_.length.store(elapsed, std::memory_order_relaxed);
    return plan_.usual_length;
  }
  void spins(Thread& thread) override { player(thread.id).spinning = true; }
  void woken_from_outside() override { log_.had_outside_events = true; }

 private:
  struct HeldLock {
    Address lock;
    Place place;
  };
  struct Player : Actor {
    bool at_point = false;
    bool ended = false;
    Address needed_mutex = 0;
    std::vector<HeldLock> locks{};
    std::array<std::uint64_t, 8> recent{};  // hashes of distinct operations
    std::uint32_t novelties = 0;
    std::uint32_t repetitions = 0;
    bool spinning = false;
    bool changes_something = false;  // the present operation does
    std::uint64_t gave_way_at = 0;
  };

  Player& player(ThreadId thread) { return *players_[number_of(thread)]; }
  void begin_operation(Player& player, const Operation& operation, std::uint64_t value);
  bool is_locked_out(const Player& player);
  // Why the thread that has run until now must give way, or Occasion::point.
  Occasion judge(Player& last, bool can_go_on);
  // Whether threads have been giving way for so long that one may be starving.
  bool is_stalled(const Player& last, bool gives_way);
  void note_progress();
  // Returns how many are awake.
  std::uint32_t list_options(std::span<const Contender> candidates, Occasion occasion);

  Chooser& chooser_;
  const Plan& plan_;
  RunLog& log_;
  std::uint32_t process_;
  std::uint32_t extra_shares_ = plan_.grain.extra_shares;
  std::vector<Player*> players_;  // by thread
  Player* last_ = nullptr;
  std::uint64_t decisions_ = 0;
  std::uint64_t last_progress_ = 0;
  std::uint64_t futility_ = 0;  // since then
  std::uint64_t tolerated_futility_ = 2000;
  FlatMap<ThreadId> owners_;
  FlatMap<std::uint32_t> outside_waits_;  // by place
  std::vector<Actor*> options_;
  std::vector<std::size_t> candidate_of_option_;
};

}  // namespace retread::explorer
