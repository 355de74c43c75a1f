#include "runtime/syscalls/clone.h"

#include <linux/sched.h>

#include <memory>

#include "runtime/areas.h"
#include "runtime/bare_threads.h"
#include "runtime/base/check.h"
#include "runtime/base/private_memory.h"
#include "runtime/entry.h"
#include "runtime/heap.h"
#include "runtime/libc_thread.h"
#include "runtime/lifetimes.h"
#include "runtime/runtime.h"
#include "runtime/side_stack.h"
#include "runtime/syscalls/exec.h"
#include "runtime/ticking/fibers.h"
#include "runtime/ticking/ticks.h"

namespace retread {
namespace {

constinit std::atomic<std::uint32_t> last_thread_number{number_of(ThreadId::main)};

// What a child needs before it joins the program.
struct Newborn {
  std::optional<Birth> birth;  // nothing for a child that the runtime does not follow
  Thread* thread;
  Syscall call;
  Registers registers;
  SignalMask mask;
  ProcessState* borrowed_state;
  bool without_handlers;
  bool is_followed;
  bool has_own_storage;        // and so none of libc's, unless it is a thread that libc has made
  Address side_stack_top = 0;  // if that is free once the child is back in the program
};

// libc asks for the thread's id in the block that it has made.
bool is_from_libc(const CloneRequest& request) {
  return request.has(CLONE_SETTLS) && request.parent_tid == libc_thread::id_word(request.tls);
}

std::optional<Birth> birth_of(const CloneRequest& request) {
  if (!request.has(CLONE_VM)) return Birth::fork;
  if (request.has(CLONE_THREAD))
    return is_from_libc(request) || bare_threads::obstacle() == nullptr ? std::optional(Birth::thread)
                                                                        : std::nullopt;
  return request.has(CLONE_VFORK) && !request.has(CLONE_SETTLS) ? std::optional(Birth::vfork) : std::nullopt;
}

void prepare(Thread& thread, Birth birth, ProcessState* borrowed_state) {
  if (!ticks::active()) thread.kernel_id = static_cast<int>(kernel::call(SYS_gettid));
  thread.held.timer = -1;
  thread.pending_trap = {};
  switch (birth) {
    case Birth::thread:
      open_spare_stack(thread);
      while (thread.released.load() == 0) kernel::futex_wait(thread.released, 0);
      break;
    case Birth::fork:
      thread.id = ThreadId::main;
      last_thread_number = number_of(ThreadId::main);
      runtime.threaded = runtime.shares_alone = false;
      areas::forked();
      if (ticks::active()) fibers::forget_others();
      libc_thread::detaches_under_way = 0;
      if (runtime.observer != nullptr) runtime.observer->forked(thread);
      if (runtime.enforcer != nullptr) runtime.enforcer->forked(thread);
      break;
    case Birth::vfork:
      thread.process = borrowed_state;
      break;
  }
}

[[noreturn]] void begin_child(void* argument) {
  auto* newborn = static_cast<Newborn*>(argument);
  Newborn self = *newborn;
  self.call.registers = &self.registers;
  if (self.birth == Birth::fork) private_memory::allocator_lock().reset();
  if (self.birth != Birth::vfork) delete newborn;
  if (self.birth == Birth::fork && self.is_followed && self.has_own_storage)
    bare_threads::give_anchor(*self.thread);
  if (self.birth && self.is_followed) bare_threads::take_anchor(*self.thread);
  if (self.birth && self.is_followed) {
    prepare(*self.thread, *self.birth, self.borrowed_state);
    if (self.without_handlers) clear_handlers(*self.thread);
    runtime.lifecycle->thread_started(*self.thread, *self.birth, self.call);
    back_to_program(*self.thread);
    if (self.birth == Birth::thread) fibers::reveal();
    ticks::notify({.kind = Notice::Kind::goes_to, .value = self.registers.next_pc});
    if (self.side_stack_top != 0) self.thread->side_stack.top = self.side_stack_top;
    self.thread->side_stack.is_free = self.side_stack_top != 0;
  }
  const Address pc = copy_of(self.registers.next_pc);
  // A checkpoint may have been taken here. A replay blocks nothing for real.
  set_real_mask(runtime.session->activity == Activity::replay ? 0 : self.mask);
  retread_resume(&self.registers, pc != 0 ? pc : self.registers.next_pc);
}

// Whether this very call has taken the side stack.
bool has_gone_aside(const Thread& thread, const Syscall& call) {
  return thread.side_stack.contains(address_of(&call)) &&
         !thread.side_stack.contains(address_of(call.registers));
}

// The end of the frames that a vfork's child would overwrite, on the stack that this runs on.
Address end_of_frames(const Thread& thread, const Syscall& call) {
  return has_gone_aside(thread, call) ? address_of(&call) : call.registers->rsp;
}

Thread* make_thread(const Thread& parent, const CloneRequest& request) {
  auto* child = new Thread{.handle = request.has(CLONE_SETTLS) ? request.tls
                                     : parent.fiber != nullptr ? parent.fiber->thread_pointer
                                                               : parent.handle,
                           .blocked_traps = parent.blocked_traps,
                           .process = parent.process};
  child->id = new_thread_id();
  open_side_stack(*child);
  // It begins there.
  child->side_stack.is_free = false;
  child->side_stack.came_from = request.stack_top;
  child->exit_word = request.has(CLONE_CHILD_CLEARTID) ? request.child_tid : nullptr;
  if (is_from_libc(request)) {
    // The runtime's variable has the same offset in every block.
    *pointer_to<Thread*>(request.tls + CurrentThread::offset) = child;
  } else {
    bare_threads::give_anchor(*child);
  }
  return child;
}

// Only the sign of the result means anything.
long clone_as_fiber(Newborn* newborn, const Syscall& call, const CloneRequest& request) {
  if (newborn->birth == Birth::thread) {
    const Address side_stack = newborn->side_stack_top;
    fibers::create(*newborn->thread, side_stack != 0 ? side_stack : request.stack_top, begin_child, newborn);
  } else if (newborn->birth == Birth::vfork) {
    fibers::lend(request.stack_top, end_of_frames(*newborn->thread, call), begin_child, newborn);
  } else if (ticks::split({Notice::Kind::forks, call.new_id, call.new_process})) {
    begin_child(newborn);
  }
  return 1;
}

// The kernel gets the program's own arguments, unless the request differs from them.
long clone_into(Newborn* newborn, const Syscall& call, const CloneRequest& request, void* spare) {
  if (ticks::active() && current_thread != nullptr) return clone_as_fiber(newborn, call, request);
  // A child leaves its new stack alone until it is back in the program.
  constexpr std::size_t frames_to_come = 512;
  Address stack_end = newborn->birth == Birth::thread ? newborn->side_stack_top : 0;
  if (newborn->birth == Birth::fork) stack_end = address_of(__builtin_frame_address(0)) - frames_to_come;
  if (spare != nullptr) stack_end = end_of_frames(*newborn->thread, call);
  if (request.flags == decode_clone(call).flags) {
    return retread_clone(call.number, call.arguments.data(), begin_child, newborn, spare, stack_end);
  }
  const std::array<long, 6> arguments{kernel::to_word(request.flags), kernel::to_word(request.stack_top),
                                      kernel::to_word(request.parent_tid), kernel::to_word(request.child_tid),
                                      kernel::to_word(request.tls)};
  return retread_clone(SYS_clone, arguments.data(), begin_child, newborn, spare, stack_end);
}

// The child borrows this Thread, and changes what a process has for itself in a copy.
long vfork_into(Thread& thread, Newborn* newborn, const Syscall& call, const CloneRequest& request) {
  constexpr std::size_t frames_to_come = 1024;
  const Address deepest = address_of(__builtin_frame_address(0)) / 16 * 16 - frames_to_come;
  std::vector<std::byte> spare(end_of_frames(thread, call) - deepest);
  const Address hook_end = call.registers->rsp;
  const Address hook_begin = has_gone_aside(thread, call) ? thread.side_stack.came_from : hook_end;
  const std::vector<std::byte> hook_frames(pointer_to<std::byte>(hook_begin),
                                           pointer_to<std::byte>(hook_end));
  if (has_gone_aside(thread, call)) newborn->side_stack_top = deepest;
  const auto state = std::make_unique<ProcessState>(*thread.process);
  state->borrows_memory = true;
  newborn->borrowed_state = state.get();
  const auto own = std::tuple(thread.process, thread.kernel_id, thread.blocked_traps, thread.pending_trap,
                              thread.wrapper_depth, thread.side_stack);
  const long result = clone_into(newborn, call, request, spare.data());
  std::ranges::copy(hook_frames, pointer_to<std::byte>(hook_begin));
  std::tie(thread.process, thread.kernel_id, thread.blocked_traps, thread.pending_trap, thread.wrapper_depth,
           thread.side_stack) = own;
  thread.held.number = 0;
  thread.held.timer = -1;
  release_exec_arguments(*state);
  return result;
}

}  // namespace

ThreadId new_thread_id() { return ThreadId{++last_thread_number}; }

CloneRequest decode_clone(const Syscall& call) {
  if (call.number == SYS_fork) return {.flags = SIGCHLD};
  if (call.number == SYS_vfork) return {.flags = CLONE_VM | CLONE_VFORK | SIGCHLD};
  if (call.number == SYS_clone) {
    return {call.size(0),         call.size(1),         0,           call.pointer<int>(2),
            call.pointer<int>(3), call.pointer<int>(2), call.size(4)};
  }
  if (call.pointer(0) == nullptr || call.size(1) < CLONE_ARGS_SIZE_VER0) return {};
  const auto& given = *call.pointer<const clone_args>(0);
  return {given.flags | given.exit_signal,
          given.stack + given.stack_size,
          given.stack_size,
          pointer_to<int>(given.parent_tid),
          pointer_to<int>(given.child_tid),
          pointer_to<int>(given.pidfd),
          given.tls};
}

long perform_clone(Thread& thread, Syscall& call, const CloneRequest& request) {
  const SignalMask mask = block_signals(asynchronous_signals);
  if (thread.held.number != 0) return restart_syscall;

  auto* newborn = new Newborn{birth_of(request),
                              &thread,
                              call,
                              *call.registers,
                              mask,
                              nullptr,
                              request.has(CLONE_CLEAR_SIGHAND),
                              &thread == current_thread,
                              request.has(CLONE_SETTLS) && bare_threads::obstacle() == nullptr};
  newborn->registers.rax = 0;
  if (request.stack_top != 0) newborn->registers.rsp = request.stack_top;
  const std::optional<Birth> birth = newborn->birth;
  const bool followed = newborn->is_followed;
  if (!birth && followed) {
    // Parent and child would share one Thread, so neither has one from here on.
    runtime.lifecycle->give_up(
        thread,
        request.has(CLONE_THREAD)
            ? Text() << "the program made a thread without libc" << bare_threads::obstacle()
            : Text() << "the program made a process that shares all its memory, which retread cannot follow");
    CurrentThread::slot() = nullptr;
  }
  Thread* child = birth == Birth::thread && followed ? make_thread(thread, request) : nullptr;
  if (child != nullptr) newborn->thread = child;
  if (child != nullptr || (birth != Birth::thread && has_gone_aside(thread, call)))
    newborn->side_stack_top = newborn->thread->side_stack.top;

  long result = 0;
  if (birth == Birth::vfork) {
    result = vfork_into(thread, newborn, call, request);
  } else if (birth == Birth::fork) {
    const std::lock_guard guard(private_memory::allocator_lock());
    result = clone_into(newborn, call, request, nullptr);
  } else {
    result = clone_into(newborn, call, request, nullptr);
  }

  if (result < 0 || birth == Birth::fork || birth == Birth::vfork) delete newborn;
  if (result < 0 && child != nullptr) {
    // A replay skips failed calls, and must number the threads alike.
    std::uint32_t unused = number_of(child->id);
    last_thread_number.compare_exchange_strong(unused, unused - 1);
    close_side_stack(child->side_stack.begin);
    delete child->anchor;
    delete child;
  } else {
    call.child = child;
  }
  set_real_mask(mask);
  return result;
}

void release_child(Thread& parent, const Syscall& call) {
  Thread& child = *call.child;
  runtime.threaded = true;
  runtime.shares_alone = false;
  runtime.lifecycle->thread_created(parent, child);
  const CloneRequest request = decode_clone(call);
  // Only clone3 is told the size.
  const Address bottom = request.stack_size != 0 || child.anchor != nullptr
                             ? request.stack_top - request.stack_size
                             : libc_thread::stack_bottom(request.tls, request.stack_top);
  child.stack_begin = bottom;
  child.stack_size = request.stack_top - bottom;
  if (runtime.watches_lifetimes && child.anchor == nullptr)
    lifetimes::allocated(bottom, std::max(child.stack_size, lifetimes::mortal_size_of(child)));
  if (runtime.observer != nullptr) runtime.observer->thread_created(&parent, child, bottom, child.stack_size);
  if (runtime.enforcer != nullptr) runtime.enforcer->thread_created(child);
  kernel::FutexWord& released = child.released;
  released.store(1);
  kernel::futex_wake(released);
}

long perform_exit(Thread& thread, const Syscall& call) {
  if (thread.process->borrows_memory && ticks::active()) fibers::end_loan();
  if (&thread != current_thread || thread.process->borrows_memory) return enter_kernel(thread, call);
  block_signals(asynchronous_signals);
  if (thread.held.number != 0) return restart_syscall;
  if (runtime.session->activity == Activity::record && !runtime.session->serial)
    libc_thread::await_detaches();
  heap::retire_thread(thread);
  close_spare_stack(thread);
  const Handoff handoff = runtime.lifecycle->thread_exiting(thread);
  int* exit_word = handoff.clears_exit_word ? thread.exit_word : nullptr;
  if (exit_word != nullptr) kernel::call(SYS_set_tid_address, nullptr);
  const Address side_stack = thread.side_stack.begin;
  // No signal's frame would have a stack, nor its handler a way to tell the thread.
  if ((side_stack != 0 || thread.anchor != nullptr) && !ticks::active()) set_real_mask(~SignalMask{0});
  CurrentThread::slot() = nullptr;
  delete thread.anchor;
  if (private_memory::contains(address_of(&thread))) delete &thread;
  if (ticks::active()) {
    if (exit_word != nullptr) *exit_word = 0;
    fibers::exit(side_stack);
  }
  retread_exit_thread(call.arguments[0], exit_word, handoff.word, handoff.value, side_stack, SideStack::size);
}

}  // namespace retread
