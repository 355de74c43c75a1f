// Keeps track of what each thread of one process is about to do, and turns the scheduler's candidates into a
// chooser's options.
//
// Two things are settled here, so that no chooser has to. A thread that is about to lock a mutex that another
// holds is no option, since running it would change nothing. And no schedule is unfair for long: a thread
// that keeps repeating the same few operations is taken to be waiting and must give way, as must whichever
// thread is running at every thousandth decision.
#pragma once

#include <vector>

#include "explorer/choosers/chooser.h"
#include "runtime/base/flat_map.h"
#include "runtime/serial/strategy.h"

namespace retread::explorer {

class Stage final : public Director {
 public:
  // The main thread is running.
  Stage(Chooser& chooser, RunLog& log, std::uint32_t process);

  void created(ThreadId thread);
  void ended(ThreadId thread);
  // The thread has come to a scheduling point. Returns whether it seems to spin.
  bool arrive(ThreadId thread, const Operation& operation, bool waits_for_mutex = false);
  // It is about to sleep, or to wait outside any synchronisation call.
  void pause(ThreadId thread, Operation::Kind kind);
  // Its synchronisation call has returned.
  void finish_call(ThreadId thread);

  void acquired(ThreadId thread, Address mutex) { owners_[mutex | 1U] = thread; }
  void released(Address mutex) { owners_[mutex | 1U] = ThreadId::none; }

  std::size_t direct(std::span<const Candidate> candidates) override;

 private:
  struct Player : Actor {
    bool at_point = false;
    bool waits_for_mutex = false;
    bool ended = false;
    std::array<std::uint64_t, 8> recent{};  // hashes of distinct operations
    std::uint32_t novelties = 0;
    std::uint32_t repetitions = 0;
    bool changes_something = false;  // the present operation does
  };

  Player& player(ThreadId thread) { return *players_[number_of(thread)]; }
  static void begin_operation(Player& player, const Operation& operation);
  bool is_locked_out(const Player& player);
  // Returns how many are awake.
  std::uint32_t list_options(std::span<const Candidate> candidates, Occasion occasion);

  Chooser& chooser_;
  RunLog& log_;
  std::uint32_t process_;
  std::vector<Player*> players_;  // by thread
  Player* last_ = nullptr;
  bool progress_ = false;
  std::uint64_t decisions_ = 0;
  FlatMap<ThreadId> owners_;
  std::vector<Actor*> options_;
  std::vector<std::size_t> candidate_of_option_;
};

}  // namespace retread::explorer
