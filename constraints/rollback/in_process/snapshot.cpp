#include "constraints/rollback/in_process/snapshot.h"

#include <asm/prctl.h>
#include <fcntl.h>
#include <linux/close_range.h>
#include <poll.h>
#include <sched.h>
#include <sys/prctl.h>
#include <sys/wait.h>

#include <cerrno>

#include "constraints/rollback/in_process/handover.h"
#include "recorder/in_process/recorder.h"
#include "replayer/in_process/script.h"
#include "runtime/base/private_memory.h"
#include "runtime/base/shared_memory.h"
#include "runtime/entry.h"
#include "runtime/runtime.h"
#include "runtime/ticking/fibers.h"
#include "runtime/ticking/ticks.h"

namespace retread {
namespace {

using Refusal = Berth::Refusal;

constexpr std::size_t stack_size = std::size_t{256} << 10;
constexpr int events_descriptor = 3;
constexpr int channel_descriptor = 4;

[[noreturn]] void end_snapshot() {
  for (;;) kernel::call(SYS_exit_group, 1);
}

bool has_child_processes() {
  siginfo_t info{};
  return kernel::call(SYS_waitid, P_ALL, 0, &info, WEXITED | WNOHANG | WNOWAIT | __WALL, nullptr) != -ECHILD;
}

[[noreturn]] void resume_thread(void* argument) {
  Seat& seat = *static_cast<Seat*>(argument);
  Thread& thread = seat.thread;
  if (!ticks::active() && thread.spare_stack != nullptr) use_spare_stack(thread);
  if (ticks::active() && thread.spare_stack == nullptr) open_spare_stack(thread);
  while (thread.released == 0) kernel::futex_wait(thread.released, 0);
  set_real_mask(0);
  seat.vectors.restore();
  __builtin_longjmp(seat.resume.jump.data(), 1);
}

void move_descriptor(int from, int to) {
  if (from != to && (kernel::call(SYS_dup2, from, to) != to || kernel::call(SYS_close, from) != 0))
    end_snapshot();
}

}  // namespace

Refusal Snapshot::take(Berth& berth) {
  Session& session = *runtime.session;
  // A flight recording is replayed with all its processes.
  if (!session.succession.armed && has_child_processes()) return Refusal::children;
  const std::size_t shared = SnapshotMemory::writable_shared_size();
  berth.shares_memory = shared != 0;
  if (session.succession.armed && shared > SnapshotMemory::largest_copy) return Refusal::shared_memory;
  if (stacks_ == nullptr) stacks_ = private_memory::map(2 * stack_size);
  if (stacks_ == nullptr) return Refusal::no_fork;
  for (Seat* seat : seats_.all) journal_of(seat->thread).writer.end_chunk();
  berth_ = &berth;
  berth.detached = 0;
  berth.rollbacks_at_snapshot = berth.rollbacks;
  berth.position = {recorder_part(session).events_file_size,
                    static_cast<std::uint32_t>(runtime.process.link.process),
                    recorder_part(session).processes_numbered - 1,
                    {recorder_part(session).output[0].writes, recorder_part(session).output[1].writes}};

  // By way of a child that ends at once and sends no signal, so that the snapshot passes to the `retread`
  // process and the program never hears of it. A copy of the descriptors would keep alive those that the
  // program goes on to close.
  const std::array<long, 6> arguments{CLONE_VM | CLONE_VFORK | CLONE_FILES | CLONE_PARENT_SETTID,
                                      kernel::to_word(address_of(stacks_) + stack_size),
                                      kernel::to_word(&berth.go_between)};
  const SignalMask mask = set_real_mask(~SignalMask{0});
  SnapshotMemory::heed_advice_on_forks(false);
  origin_ = kernel::call(SYS_getpid);
  retread_clone(
      SYS_clone, arguments.data(), [](void* self) { static_cast<Snapshot*>(self)->fork_and_leave(); }, this,
      nullptr, 0);
  tidy_up(berth);
  set_real_mask(mask);
  const int id = berth.unfinished;
  if (id == 0) return Refusal::no_fork;
  const std::int64_t deadline = kernel::now() + 5 * kernel::nanoseconds_per_second;
  while (berth.detached == 0) {
    kernel::futex_wait(berth.detached, 0, 10 * kernel::nanoseconds_per_millisecond,
                       kernel::Sharing::processes);
    if (berth.detached != 0 || (kernel::now() < deadline && kernel::call(SYS_kill, id, 0) == 0)) continue;
    kernel::call(SYS_kill, id, SIGKILL);
    berth.unfinished = 0;
    return Refusal::no_fork;
  }
  berth.snapshot = id;
  berth.unfinished = 0;
  session.mailbox.wake();
  return Refusal::none;
}

void Snapshot::tidy_up(Berth& berth) {
  if (const int child = berth.go_between; child != 0)
    kernel::call(SYS_wait4, child, nullptr, __WALL, nullptr);
  berth.go_between = 0;
  SnapshotMemory::heed_advice_on_forks(true);
}

void Snapshot::fork_and_leave() {
  // The `retread` process ends only what has this name. If the program has died, it may have looked already.
  kernel::call(SYS_prctl, PR_SET_NAME, snapshot_name);
  // In a namespace of its own it sees no parent.
  if (const long parent = kernel::call(SYS_getppid); parent != origin_ && parent != 0) end_snapshot();
  const std::array<long, 6> arguments{CLONE_FILES | CLONE_PARENT_SETTID | SIGCHLD,
                                      kernel::to_word(address_of(stacks_) + 2 * stack_size),
                                      kernel::to_word(&berth_->unfinished)};
  retread_clone(
      SYS_clone, arguments.data(), [](void* self) { static_cast<Snapshot*>(self)->live_as_snapshot(); }, this,
      nullptr, 0);
  end_snapshot();
}

void Snapshot::live_as_snapshot() {
  if (kernel::call(SYS_close_range, 0, ~0U, CLOSE_RANGE_UNSHARE) != 0 || !SnapshotMemory::detach())
    end_snapshot();
  // Out of reach of the signals that are meant for the program.
  kernel::call(SYS_setsid);
  kernel::call(SYS_chdir, "/");
  std::array<int, 2> ends{};
  if (kernel::call(SYS_socketpair, AF_UNIX, SOCK_SEQPACKET, 0, ends.data()) != 0) end_snapshot();
  berth_->detached = 1;
  kernel::futex_wake(berth_->detached, 1, kernel::Sharing::processes);
  while (!supervisor_is_gone()) {
    constexpr int between_looks_ms = 200;
    pollfd order{0, POLLIN, 0};
    HandoverMessage message;
    if (kernel::call(SYS_poll, &order, 1, between_looks_ms) != 1 ||
        kernel::call(SYS_recvmsg, 0, &message.header, 0) != sizeof message.packet)
      continue;
    const long copy = kernel::call(SYS_clone, CLONE_PARENT | SIGCHLD, 0, 0, 0, 0);
    if (copy == 0) live_as_copy(message.packet.role == HandoverPacket::Role::dump, message.rights.descriptor);
    kernel::call(SYS_close, message.rights.descriptor);
    kernel::call(SYS_write, 0, &copy, sizeof copy);
  }
  end_snapshot();
}

void Snapshot::live_as_copy(bool is_for_dump, int channel) {
  const Landmarks landmarks = runtime.session->landmarks;
  move_descriptor(channel, 0);
  kernel::call(SYS_close_range, is_for_dump ? 0 : 1, ~0U, 0);
  if (is_for_dump) {
    kernel::call(SYS_setsid);
    if (!memory_.settle() || kernel::call(SYS_open, handover_placeholder, O_RDONLY) != 0) end_snapshot();
  }

  await_handover();

  kernel::call(SYS_prctl, PR_SET_PDEATHSIG, SIGKILL);
  runtime.session->landmarks = landmarks;
  runtime.session->landmarks.restored_runtime = runtime_code();
  ++runtime.session->runtimes_started;
  Thread& main = seats_.all.front()->thread;
  kernel::call(SYS_arch_prctl, ARCH_SET_FS, main.handle);
  kernel::call(SYS_set_tid_address, main.exit_word);
  heir_.restored(events_descriptor);
  start_threads();
}

void Snapshot::await_handover() {
  using enum HandoverPacket::Role;
  const long parent = kernel::call(SYS_getppid);
  for (int channel = 0;;) {
    // In this order, since the dump may come between the two.
    const bool orphaned = kernel::call(SYS_getppid) != parent;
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
    if (packet.role == stream || packet.role == events) {
      move_descriptor(descriptor, packet.role == stream ? packet.number : events_descriptor);
      if (packet.role == stream) continue;
      kernel::call(SYS_close, channel);
      return;
    }
    // A program that has given up its privileges may be in a folder that it could not enter now.
    if (packet.role == folder) kernel::call(SYS_fchdir, descriptor);
    if (packet.role == live_session && !memory_.map_live_session(descriptor)) end_snapshot();
    if (packet.role == session) {
      runtime.session = reinterpret_cast<Session*>(shared_memory::map(descriptor).data());
      if (runtime.session == nullptr) end_snapshot();
      runtime.process.link.supervisor = packet.supervisor;
      runtime.process.link.descriptor = packet.session_descriptor;
    }
    kernel::call(SYS_close, descriptor);
    move_descriptor(std::exchange(channel, channel_descriptor), channel_descriptor);
  }
}

void Snapshot::start_threads() {
  constexpr long flags = CLONE_VM | CLONE_FS | CLONE_FILES | CLONE_SIGHAND | CLONE_THREAD | CLONE_SYSVSEM |
                         CLONE_SETTLS | CLONE_CHILD_CLEARTID;
  const std::vector<Seat*> seats = seats_.all;
  for (Seat* seat : seats) seat->thread.kernel_id = static_cast<int>(kernel::call(SYS_gettid));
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
  for (Seat* seat : seats) {
    kernel::FutexWord& released = seat->thread.released;
    released = 1;
    kernel::futex_wake(released);
  }
  resume_thread(seats.front());
}

}  // namespace retread
