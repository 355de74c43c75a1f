// What the rollback mode keeps for each of the program's threads.
#pragma once

#include <vector>

#include "runtime/base/lock.h"
#include "runtime/signals/actions.h"
#include "runtime/thread.h"

namespace retread {

// The x87, SSE, AVX and AVX-512 registers of a thread at rest.
class SavedVectors {
 public:
  void save_all() { asm volatile("xsave64 (%0)" : : "r"(area()), "a"(components), "d"(0) : "memory"); }

  // All that libc keeps across a system call, for a fraction of the cost.
  void save_sse() {
    asm volatile(R"(fnstcw (%0)
                    stmxcsr 24(%0)
                    .irp n, 0,1,2,3,4,5,6,7,8,9,10,11,12,13,14,15
                    movaps %%xmm\n, 160+16*\n(%0)
                    .endr
                    movq $2, 512(%0))"
                 :
                 : "r"(area())
                 : "memory");
  }

  void restore() {
    asm volatile("xrstor64 (%0); fldcw (%0)" : : "r"(area()), "a"(components), "d"(0) : "memory");
  }

 private:
  static constexpr unsigned components = 0xe7;
  static constexpr std::size_t alignment = 64;

  Address area() { return round_up(address_of(bytes_.data()), alignment); }

  std::array<std::byte, 2688 + alignment> bytes_{};
};

// Where a thread goes on in a process that is restored from a checkpoint.
struct ResumePoint {
  std::array<void*, 5> jump{};     // for __builtin_setjmp
  const SyncCall* sync = nullptr;  // the wrapped call that it has been set for
};

struct Seat {
  enum State : std::uint32_t {
    running,
    nudged,     // a signal is about to be sent, and must not interrupt a system call
    signalled,  // it has been sent, and may yet have to arrive
    busy,       // in the kernel, at a place from which it could not resume
    resting,    // in the kernel, with `resume` and `vectors` set
    pinned,     // the same, and it must not come back yet
  };

  Thread& thread;
  bool replays = false;
  kernel::FutexWord state{running};
  ResumePoint resume{};
  const Syscall* wait = nullptr;  // the futex call in which `resume.sync` rests
  Address handler_frame = 0;      // while a signal handler runs, an address above its frames
  bool reads_clock = false;
  bool exits = false;             // it is inside a replayed exit, and must take no more signals
  bool woke_for_nothing = false;  // a rollback has ended its condition wait, and it has made no call since
  bool has_arrived = false;       // at the end of its part in a rehearsal

  // What the kernel keeps for a thread, and a rollback may have to undo.
  SignalMask mask = 0;
  stack_t alternate_stack{nullptr, SS_DISABLE, 0};

  SavedVectors vectors{};
};

// No scheduler runs in parallel mode, so its field is free.
inline Seat& seat_of(const Thread& thread) { return *static_cast<Seat*>(thread.scheduler_state); }

// The seats of all live threads. The first is the main thread's.
struct Seats {
  Lock lock;
  std::vector<Seat*> all;

  Seat& add(Thread& thread) {
    auto* seat = new Seat{thread};
    thread.scheduler_state = seat;
    const std::lock_guard guard(lock);
    return *all.emplace_back(seat);
  }

  void remove(Seat& seat) {
    const std::lock_guard guard(lock);
    std::erase(all, &seat);
    delete &seat;
  }

  // For the child of a fork.
  void keep_only(Seat& survivor) {
    lock.reset();
    // Another thread may have been changing the list.
    new (&all) std::vector<Seat*>{&survivor};
    survivor.state = Seat::running;
  }
};

}  // namespace retread
