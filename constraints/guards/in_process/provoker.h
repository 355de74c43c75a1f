// Forces windows, in the serial runs that `learn` makes as trials.
//
// A thread that is about to close a forced window pauses until another enters a region that conflicts with
// it. What happens next decides which bugs show, so it varies: the others run on for a while, or the intruder
// stops as it leaves its region, or inside it. One thread pauses at a time, or threads that run the same code
// would all be delayed alike.
#pragma once

#include <vector>

#include "constraints/guards/in_process/worker.h"

namespace retread {

class Provoker {
 public:
  Provoker(const Plan& plan, const Workers& workers);

  // Each is called only for the regions of forced guards.
  void pause(Worker& worker, const Stay& stay);
  void entering(Worker& worker, const Stay& stay);
  void leaving(Worker& worker);

  // An intruder that another guard holds back has tested nothing.
  void stalled(const Worker& worker);

  void forked() { pauser_ = intruder_ = nullptr; }

 private:
  enum class Sequel : std::uint8_t { others_run_on, stops_on_leaving, stops_inside };

  std::uint64_t roll(std::uint64_t sides);
  void nap(Worker& worker, std::int64_t nanoseconds);
  void make_way(Worker& worker);

  const Plan& plan_;
  const Workers& workers_;
  std::uint64_t dice_;
  bool is_plain_;         // every pause is as long as can be, and the others run on
  bool awaits_stranger_;  // others in the pauser's region pause too, or they would finish its work
  std::vector<std::int64_t> patience_;  // by guard
  std::int64_t time_left_;

  Worker* pauser_ = nullptr;
  Stay paused_in_;
  Sequel sequel_ = Sequel::others_run_on;
  Worker* intruder_ = nullptr;
  bool is_counted_ = false;  // its intrusion
  bool making_way_ = false;
  kernel::FutexWord intrusion_{};
  kernel::FutexWord pauses_ended_{};
};

}  // namespace retread
