#include "runtime/serial/serial_kernel.h"

#include <fcntl.h>
#include <poll.h>
#include <sched.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/stat.h>

#include <cerrno>

#include "runtime/libc_thread.h"
#include "runtime/runtime.h"
#include "runtime/syscalls/clone.h"
#include "runtime/syscalls/table.h"

namespace retread {
namespace {

// In virtual time.
constexpr std::int64_t syscall_duration = 1'000;
constexpr std::int64_t clone_duration = 30'000;

bool is_valid(const timespec& time) {
  return time.tv_sec >= 0 && time.tv_nsec >= 0 && time.tv_nsec < kernel::nanoseconds_per_second;
}

bool is_ready(int descriptor, short event) {
  pollfd poll{descriptor, event, 0};
  return kernel::call(SYS_poll, &poll, 1, 0) != 0;
}

bool is_regular_file(int descriptor) {
  struct stat status {};
  return kernel::call(SYS_fstat, descriptor, &status) != 0 || S_ISREG(status.st_mode);
}

bool opens_fifo(const Syscall& call) {
  const bool at = call.number != SYS_open;
  struct stat status {};
  return kernel::call(SYS_newfstatat, at ? call.integer(0) : AT_FDCWD, call.pointer(at ? 1 : 0), &status,
                      0) == 0 &&
         S_ISFIFO(status.st_mode);
}

bool is_read(const Syscall& call) {
  const SyscallInfo* info = find_syscall(call.number);
  return info != nullptr && info->handling == Handling::reads;
}

// A call that cannot wait keeps the token, so that the schedule depends on the seed alone.
bool may_wait(const Syscall& call) {
  const SyscallInfo* info = find_syscall(call.number);
  switch (info == nullptr ? Handling::waits : info->handling) {
    case Handling::reads:
      return !is_ready(call.integer(0), POLLIN) ||
             (call.number == SYS_recvfrom && (call.integer(3) & MSG_WAITALL) != 0) ||
             (call.number == SYS_recvmsg && (call.integer(2) & MSG_WAITALL) != 0);
    case Handling::writes: {
      const bool small = info->sent.shape == Buffer::Shape::per_result && call.size(2) <= PIPE_BUF;
      return !(small ? is_ready(call.integer(0), POLLOUT) : is_regular_file(call.integer(0)));
    }
    case Handling::opens:
      return opens_fifo(call);
    default:
      return wait_kind_of(call).has_value();
  }
}

// Like the kernel: only a wait without a time limit is ever restarted.
long interrupted_result(const Thread& thread, bool restartable) {
  const SignalAction& action = thread.process->actions[static_cast<std::size_t>(thread.held.number)];
  return restartable && (action.flags & SA_RESTART) != 0 ? restart_syscall : -EINTR;
}

}  // namespace

long SerialKernel::perform(Thread& thread, Syscall& call) {
  if (thread.held.number != 0 && call.registers != nullptr) return restart_syscall;
  scheduler_.clock().advance(syscall_duration);
  note_effects(call);
  switch (call.number) {
    case SYS_futex:
      return futex(thread, call);
    case SYS_nanosleep:
    case SYS_clock_nanosleep:
      return sleep(thread, call);
    case SYS_sched_yield:
      scheduler_.clock().advance(clone_duration);
      scheduler_.preempt(thread);
      return 0;
    case SYS_clock_gettime:
      if (const std::int64_t now = scheduler_.clock().read(call.integer(0));
          now >= 0 && call.pointer(1) != nullptr) {
        *call.pointer<timespec>(1) = kernel::to_timespec(now);
        return 0;
      }
      return retread::perform(thread, call);
    default:
      break;
  }
  // What is ready now may go to a thread that is waiting for it already.
  const bool has_rival = std::ranges::count(awaited_, call.integer(0)) != 0 && is_read(call);
  const long result =
      has_rival || may_wait(call) ? perform_outside(thread, call) : retread::perform(thread, call);
  scheduler_.note_effect();
  return result;
}

long SerialKernel::perform_outside(Thread& thread, Syscall& call) {
  const std::int64_t virtual_start = scheduler_.clock().now();
  const std::int64_t start = kernel::now();
  if (is_read(call)) awaited_.push_back(call.integer(0));
  scheduler_.leave(thread, call.waits_for_signal());
  const long result = retread::perform(thread, call);
  const std::int64_t waited = kernel::now() - start;
  scheduler_.reenter(thread);
  if (is_read(call)) awaited_.erase(std::ranges::find(awaited_, call.integer(0)));
  // A poll that timed out must find that its time has passed.
  if (waited >= kernel::nanoseconds_per_millisecond) scheduler_.clock().advance_to(virtual_start + waited);
  return result;
}

void SerialKernel::note_effects(const Syscall& call) {
  switch (call.number) {
    case SYS_mmap:
      if ((call.integer(3) & MAP_SHARED) == 0 || (call.integer(2) & PROT_WRITE) == 0) return;
      [[fallthrough]];
    case SYS_shmat:
      shares_futexes_ = true;
      return scheduler_.expect_outside_events();
    case SYS_clone:
    case SYS_clone3:
      if (decode_clone(call).has(CLONE_THREAD)) return scheduler_.clock().advance(clone_duration);
      [[fallthrough]];
    case SYS_fork:
    case SYS_vfork:
    case SYS_alarm:
    case SYS_setitimer:
    case SYS_timer_settime:
    case SYS_kill:
    case SYS_tgkill:
    case SYS_rt_sigqueueinfo:
    case SYS_rt_tgsigqueueinfo:
      return scheduler_.expect_outside_events();
    default:
      return;
  }
}

long SerialKernel::futex(Thread& thread, Syscall& call) {
  const Address word = call.size(0);
  const bool shared = shares_futexes_ && (call.integer(1) & FUTEX_PRIVATE_FLAG) == 0;
  switch (call.integer(1) & FUTEX_CMD_MASK) {
    case FUTEX_WAIT:
    case FUTEX_WAIT_BITSET:
      return futex_wait(thread, call);
    case FUTEX_WAKE:
    case FUTEX_WAKE_BITSET: {
      const bool with_bits = (call.integer(1) & FUTEX_CMD_MASK) == FUTEX_WAKE_BITSET;
      const int woken =
          scheduler_.wake(word, call.integer(2), with_bits ? static_cast<std::uint32_t>(call.size(5)) : ~0U);
      return woken + (shared ? std::max(enter_kernel(thread, call), 0L) : 0);
    }
    case FUTEX_REQUEUE:
    case FUTEX_CMP_REQUEUE:
    case FUTEX_WAKE_OP: {
      // Waking too many is always allowed.
      const long result = enter_kernel(thread, call);
      return result < 0 ? result
                        : result + scheduler_.wake(word, INT_MAX) + scheduler_.wake(call.size(4), INT_MAX);
    }
    default:
      return may_wait(call) ? perform_outside(thread, call) : enter_kernel(thread, call);
  }
}

long SerialKernel::futex_wait(Thread& thread, const Syscall& call) {
  SerialClock& clock = scheduler_.clock();
  const bool with_bits = (call.integer(1) & FUTEX_CMD_MASK) == FUTEX_WAIT_BITSET;
  Wait wait{call.size(0), with_bits ? static_cast<std::uint32_t>(call.size(5)) : ~0U};
  const auto* limit = call.pointer<const timespec>(3);
  if (limit != nullptr) {
    if (!is_valid(*limit)) return -EINVAL;
    const clockid_t base = (call.integer(1) & FUTEX_CLOCK_REALTIME) != 0 ? CLOCK_REALTIME : CLOCK_MONOTONIC;
    const std::int64_t time = kernel::to_nanoseconds(*limit);
    wait.deadline = with_bits ? clock.deadline_for(base, time) : clock.now() + time;
  }
  if (*call.pointer<volatile int>(0) != call.integer(2)) return -EAGAIN;
  const std::int64_t deadline = wait.deadline;
  if (shares_futexes_ && (call.integer(1) & FUTEX_PRIVATE_FLAG) == 0) {
    wait.deadline = std::min(deadline, clock.now() + kernel::nanoseconds_per_millisecond);
  }
  switch (scheduler_.block(thread, wait)) {
    case Wakeup::timed_out:
      return wait.deadline == deadline ? -ETIMEDOUT : 0;
    case Wakeup::interrupted:
      return interrupted_result(thread, limit == nullptr);
    default:
      return 0;
  }
}

long SerialKernel::sleep(Thread& thread, Syscall& call) {
  const bool with_clock = call.number == SYS_clock_nanosleep;
  const clockid_t base = with_clock ? call.integer(0) : CLOCK_MONOTONIC;
  const bool absolute = with_clock && (call.integer(1) & TIMER_ABSTIME) != 0;
  const auto* time = call.pointer<const timespec>(with_clock ? 2 : 0);
  if (time == nullptr || !is_valid(*time) ||
      (base != CLOCK_REALTIME && base != CLOCK_MONOTONIC && base != CLOCK_BOOTTIME)) {
    return perform_outside(thread, call);
  }
  SerialClock& clock = scheduler_.clock();
  const std::int64_t nanoseconds = kernel::to_nanoseconds(*time);
  const std::int64_t deadline = absolute ? clock.deadline_for(base, nanoseconds) : clock.now() + nanoseconds;
  if (scheduler_.block(thread, {.deadline = deadline}) != Wakeup::interrupted) return 0;
  if (auto* left = call.pointer<timespec>(with_clock ? 3 : 1); left != nullptr && !absolute) {
    *left = kernel::to_timespec(std::max<std::int64_t>(deadline - clock.now(), 0));
  }
  return -EINTR;
}

Handoff SerialKernel::exit(Thread& thread) {
  scheduler_.wake(address_of(thread.exit_word), INT_MAX);
  if (libc_thread::holds_robust_mutex()) {
    libc_thread::abandon_robust_mutexes();
    scheduler_.wake_all_futexes();
  }
  return scheduler_.remove(thread);
}

}  // namespace retread
