#include "constraints/rollback/in_process/snapshot.h"

#include <asm/prctl.h>
#include <fcntl.h>
#include <linux/close_range.h>
#include <sched.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/wait.h>

#include <cerrno>

#include "constraints/rollback/in_process/handover.h"
#include "constraints/rollback/in_process/rollback_part.h"
#include "recorder/in_process/recorder.h"
#include "replayer/in_process/script.h"
#include "runtime/base/private_memory.h"
#include "runtime/entry.h"
#include "runtime/runtime.h"
#include "runtime/ticking/fibers.h"
#include "runtime/ticking/ticks.h"

namespace retread {
namespace {

using Refusal = Checkpointing::Refusal;

constexpr std::size_t snapshot_stack_size = std::size_t{256} << 10;

[[noreturn]] void end_snapshot() {
  for (;;) kernel::call(SYS_exit_group, 1);
}

bool has_child_processes() {
  siginfo_t info{};
  return kernel::call(SYS_waitid, P_ALL, 0, &info, WEXITED | WNOHANG | WNOWAIT | __WALL, nullptr) != -ECHILD;
}

void read_kernel_state(Seat& seat) {
  const int id = seat.thread.kernel_id;
  std::size_t size = 0;
  kernel::call(SYS_get_robust_list, id, &seat.robust_list, &size);
  kernel::call(SYS_sched_getaffinity, id, sizeof seat.processors, seat.processors.data());
  const kernel::Descriptor name(
      kernel::call(SYS_open, (Text() << "/proc/self/task/" << id << "/comm").c_str(), O_RDONLY | O_CLOEXEC));
  // The last character is a line end.
  if (const long length = kernel::call(SYS_read, name.get(), seat.name.data(), seat.name.size()); length > 0)
    seat.name[static_cast<std::size_t>(length - 1)] = '\0';
}

[[noreturn]] void resume_thread(void* argument) {
  Seat& seat = *static_cast<Seat*>(argument);
  Thread& thread = seat.thread;
  thread.kernel_id = static_cast<int>(kernel::call(SYS_gettid));
  constexpr std::size_t robust_list_size = 3 * sizeof(Address);
  kernel::call(SYS_set_robust_list, seat.robust_list, robust_list_size);
  kernel::call(SYS_prctl, PR_SET_NAME, seat.name.data());
  if (Script::goes_on_live())
    kernel::call(SYS_sched_setaffinity, 0, sizeof seat.processors, seat.processors.data());
  if (ticks::active()) {
    if (thread.spare_stack == nullptr) open_spare_stack(thread);
  } else if ((seat.alternate_stack.ss_flags & SS_DISABLE) == 0) {
    kernel::call(SYS_sigaltstack, &seat.alternate_stack, nullptr);
  } else if (thread.spare_stack != nullptr) {
    use_spare_stack(thread);
  }
  while (thread.released == 0) kernel::futex_wait(thread.released, 0);
  set_real_mask(Script::goes_on_live() ? asynchronous_signals : 0);
  seat.vectors.restore();
  __builtin_longjmp(seat.resume.jump.data(), 1);
}

// The snapshot's own limit may be below what the program has raised it to since.
void allow_descriptor(int number) {
  rlimit limit{};
  kernel::call(SYS_getrlimit, RLIMIT_NOFILE, &limit);
  limit.rlim_cur = std::max(limit.rlim_cur, static_cast<rlim_t>(number) + 1);
  limit.rlim_max = std::max(limit.rlim_max, limit.rlim_cur);
  kernel::call(SYS_setrlimit, RLIMIT_NOFILE, &limit);
}

bool move_descriptor(int from, int to, bool closed_on_exec) {
  if (from == to) return kernel::call(SYS_fcntl, to, F_SETFD, closed_on_exec ? FD_CLOEXEC : 0) == 0;
  if (kernel::call(SYS_dup3, from, to, closed_on_exec ? O_CLOEXEC : 0) == -EBADF) {
    allow_descriptor(to);
    if (kernel::call(SYS_dup3, from, to, closed_on_exec ? O_CLOEXEC : 0) != to) return false;
  }
  return kernel::call(SYS_close, from) == 0;
}

}  // namespace

Refusal Snapshot::take() {
  Session& session = *runtime.session;
  Checkpointing& shared = rollback_part(session).checkpointing;
  if (has_child_processes()) return Refusal::children;
  if (stack_ == nullptr) stack_ = private_memory::map(snapshot_stack_size);
  if (stack_ == nullptr) return Refusal::no_fork;
  for (Seat* seat : seats_.all) {
    read_kernel_state(*seat);
    journal_of(seat->thread).writer.end_chunk();
  }
  shared.position = {recorder_part(session).events_file_size,
                     static_cast<std::uint32_t>(runtime.process.link.process),
                     recorder_part(session).processes_numbered - 1,
                     {recorder_part(session).output[0].writes, recorder_part(session).output[1].writes}};
  shared.detached = 0;

  // A copy of the descriptors would keep alive those that the program goes on to close.
  const std::array<long, 6> arguments{CLONE_PARENT | CLONE_FILES | CLONE_PARENT_SETTID | SIGCHLD,
                                      kernel::to_word(address_of(stack_) + snapshot_stack_size),
                                      kernel::to_word(&shared.snapshot)};
  const SignalMask mask = set_real_mask(~SignalMask{0});
  const long child = retread_clone(
      SYS_clone, arguments.data(), [](void* self) { static_cast<Snapshot*>(self)->live_as_snapshot(); }, this,
      nullptr, 0);
  set_real_mask(mask);
  if (child < 0) return Refusal::no_fork;
  session.mailbox.wake();
  const std::int64_t deadline = kernel::now() + 5 * kernel::nanoseconds_per_second;
  while (shared.detached == 0 && kernel::call(SYS_kill, child, 0) == 0) {
    kernel::futex_wait(shared.detached, 0, 10 * kernel::nanoseconds_per_millisecond,
                       kernel::Sharing::processes);
    if (shared.detached != 0 || kernel::now() < deadline) continue;
    kernel::call(SYS_kill, child, SIGKILL);
    break;
  }
  return Refusal::none;
}

void Snapshot::live_as_snapshot() {
  const long supervisor = kernel::call(SYS_getppid);
  const Landmarks landmarks = runtime.session->landmarks;
  if (kernel::call(SYS_close_range, 0, ~0U, CLOSE_RANGE_UNSHARE) != 0 || !memory_.detach()) end_snapshot();
  // Out of reach of the signals that are meant for the program.
  kernel::call(SYS_setsid);
  kernel::FutexWord& detached = rollback_part(*runtime.session).checkpointing.detached;
  detached = 1;
  kernel::futex_wake(detached, 1, kernel::Sharing::processes);
  kernel::call(SYS_chdir, "/");
  kernel::call(SYS_sched_yield);
  if (!memory_.settle() || kernel::call(SYS_open, handover_placeholder, O_RDONLY) != 0) end_snapshot();

  const int events = await_handover(supervisor);

  runtime.session->landmarks = landmarks;
  runtime.session->landmarks.restored_runtime = runtime_code();
  ++runtime.session->runtimes_started;
  Thread& main = seats_.all.front()->thread;
  kernel::call(SYS_arch_prctl, ARCH_SET_FS, main.handle);
  kernel::call(SYS_set_tid_address, main.exit_word);
  heir_.restored(events);
  start_threads();
}

int Snapshot::await_handover(long supervisor) {
  using enum HandoverPacket::Role;
  for (int channel = 0;;) {
    // In this order, since the dump may come between the two.
    const bool orphaned = kernel::call(SYS_getppid) != supervisor;
    HandoverMessage message;
    const long size = kernel::call(SYS_recvmsg, channel, &message.header, 0);
    if ((size == -ENOTSOCK && !orphaned) || size == -EINTR) {
      // A restored process sleeps out the rest of this, while the service stands still.
      kernel::sleep_for(kernel::nanoseconds_per_millisecond);
      continue;
    }
    const HandoverPacket& packet = message.packet;
    const int descriptor = message.rights.descriptor;
    if (size != sizeof packet || descriptor < 0) end_snapshot();
    bool done = false;
    if (packet.role == program || packet.role == events) {
      done = move_descriptor(descriptor, packet.number, packet.closed_on_exec);
    } else {
      // A program that has given up its privileges may be in a folder that it could not enter now.
      if (packet.role == folder) kernel::call(SYS_fchdir, descriptor);
      done = packet.role == folder || memory_.attach_session(descriptor);
      kernel::call(SYS_close, descriptor);
    }
    if (packet.role == session) {
      runtime.process.link.supervisor = packet.supervisor;
      runtime.process.link.descriptor = packet.session_descriptor;
      done = done && move_descriptor(std::exchange(channel, packet.number), packet.number, true);
    }
    if (!done) end_snapshot();
    if (packet.role == events) return packet.number;
  }
}

void Snapshot::start_threads() {
  constexpr long flags = CLONE_VM | CLONE_FS | CLONE_FILES | CLONE_SIGHAND | CLONE_THREAD | CLONE_SYSVSEM |
                         CLONE_SETTLS | CLONE_CHILD_CLEARTID;
  const std::vector<Seat*> seats = seats_.all;
  for (Seat* seat : std::span(seats).subspan(1)) {
    Thread& thread = seat->thread;
    thread.released = 0;
    // What lies below the frame that has set the resume point is dead.
    constexpr std::size_t saved_stack_pointer = 2;
    const Address stack = address_of(seat->resume.jump[saved_stack_pointer]);
    if (ticks::active()) {
      fibers::create(thread, stack, resume_thread, seat);
      continue;
    }
    const std::array<long, 6> arguments{flags, kernel::to_word(stack), 0, kernel::to_word(thread.exit_word),
                                        kernel::to_word(thread.handle)};
    const long id = retread_clone(SYS_clone, arguments.data(), resume_thread, seat, nullptr, 0);
    if (id < 0) fail_replay(Text() << "cannot create a thread (error " << -id << ")");
    thread.kernel_id = static_cast<int>(id);
  }
  // Each has its id by now, which the others may ask for.
  seats.front()->thread.kernel_id = static_cast<int>(kernel::call(SYS_gettid));
  for (Seat* seat : seats) {
    kernel::FutexWord& released = seat->thread.released;
    released = 1;
    kernel::futex_wake(released);
  }
  resume_thread(seats.front());
}

}  // namespace retread
