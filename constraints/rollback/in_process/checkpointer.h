// Takes a snapshot when the `retread` process asks for one. The thread that sees the request first leads.
#pragma once

#include "constraints/rollback/in_process/gathering.h"
#include "constraints/rollback/in_process/snapshot.h"
#include "runtime/probes/module.h"

namespace retread {

class Checkpointer {
 public:
  Checkpointer(Seats& seats, Snapshot::Heir& heir) : gathering_(seats), snapshot_(seats, heir) {}

  // For a live process.
  void switch_on(Berth& berth);
  // For a copy, and for the child of a fork.
  void switch_off();
  // The program has filtered its system calls, and a fork might kill it.
  void forbid() { forbidden_ = true; }
  [[nodiscard]] bool is_forbidden() const { return forbidden_; }
  [[nodiscard]] bool is_on() const { return berth_ != nullptr; }
  [[nodiscard]] bool gathers() const { return gathering_.is_on(); }
  // Asks for a snapshot, unless this program in this process has had one.
  void want_first();

  // Whether the thread should call `rest` where it can.
  [[nodiscard]] bool calls() const {
    return wanted_->load(std::memory_order_relaxed) != 0 || gathering_.is_on();
  }
  // Between two events, with no lock of the runtime's held. Returns true in a restored process.
  bool rest(Seat& seat, bool may_lead);

  // A process can be frozen only where no thread is between a call and its event, and a busy one nearly
  // always is.
  void linger_if_freezing() const {
    if (berth_ != nullptr && berth_->is_being_frozen.load(std::memory_order_relaxed)) [[unlikely]] {
      kernel::sleep_for(2 * kernel::nanoseconds_per_millisecond);
    }
  }

  // Makes a call for which the thread's ResumePoint has been set, unless it is `Seat::busy`.
  long enter_kernel(Seat& seat, Syscall& call, Seat::State state) const;

 private:
  static inline constinit std::atomic<std::int64_t> never = 0;

  void lead(const Seat& leader);

  Gathering gathering_;
  Snapshot snapshot_;
  std::atomic<std::int64_t>* wanted_ = &never;
  Berth* berth_ = nullptr;
  std::uint64_t last_copied_ = UINT64_MAX;  // as the log numbers processes
  const Module* libc_ = nullptr;
  bool forbidden_ = false;
};

// A handler's frames lie on top of the recorder's, to which a restored thread must not return.
class InHandler {
 public:
  explicit InHandler(Seat& seat) : seat_(seat), resume_(seat.resume), outer_frame_(seat.handler_frame) {
    if (outer_frame_ == 0) seat.handler_frame = address_of(this);
  }
  InHandler(const InHandler&) = delete;
  InHandler& operator=(const InHandler&) = delete;
  ~InHandler() {
    seat_.resume = resume_;
    seat_.handler_frame = outer_frame_;
  }

 private:
  Seat& seat_;
  ResumePoint resume_;
  Address outer_frame_;
};

// In a restored process: undoes what libc had done to begin the wait in which the thread rested.
void back_out_of_wait(const Seat& seat);
// Whether that can be done for such a call.
bool can_back_out_of(const SyncCall& call);

}  // namespace retread
