#include "runtime/lifetimes.h"

#include <sys/uio.h>

#include <variant>

#include "events/graves.h"
#include "runtime/runtime.h"
#include "runtime/wrappers/real.h"

namespace retread::lifetimes {
namespace {

using PlainGraves = Graves<std::monostate>;

constinit PlainGraves* graves = nullptr;
constinit ProbeHooks inner_hooks{};
// Another allocator has probes, and so is seen to use the blocks that it keeps.
constinit bool follows_heap = false;
constinit bool has_reported = false;

// Without a second thread there is no schedule to blame.
void judge(const PlainGraves::Grave& grave) {
  if (grave.misuse != Misuse::none && runtime.threaded && !std::exchange(has_reported, true))
    report(MessageKind::misuse, Text() << name_of(grave.misuse));
}

// Nor is there for a thread's own late use of a lock, as among static destructors.
void judge_lock(const Thread& thread, const PlainGraves::Grave& grave) {
  if (grave.misuse != Misuse::destroyed_lock || grave.thread != thread.id) judge(grave);
}

RETREAD_PROBE_HANDLER [[gnu::noinline]] void check_slowly(Address address, Probe* probe) {
  if (current_thread != nullptr && (probe->flags & probe_watched) != 0)
    accessed(address, probe->size, (probe->flags & probe_writes) != 0);
}

template <ProbeHooks::Light ProbeHooks::*hook>
RETREAD_PROBE_HANDLER [[gnu::flatten]] void checked(Address address, Probe* probe) {
  (inner_hooks.*hook)(address, probe);
  if (current_thread != nullptr && graves->may_lie_at(address)) check_slowly(address, probe);
}

RETREAD_PROBE_HANDLER std::uint64_t checked_load(Address address, Probe* probe) {
  const std::uint64_t value = inner_hooks.ordered_load(address, probe);
  check_slowly(address, probe);
  return value;
}

}  // namespace

void watch(ProbeHooks& hooks) {
  runtime.watches_lifetimes = runtime.session->checks_lifetimes && runtime.session->serial;
  if (!runtime.watches_lifetimes) return;
  graves = new PlainGraves;
  follows_heap = real::allocator_is_libc();
  inner_hooks = hooks;
  hooks.access = checked<&ProbeHooks::access>;
  hooks.ordered_before = checked<&ProbeHooks::ordered_before>;
  hooks.ordered_load = checked_load;
}

void accessed(Address address, std::size_t size, bool writes) {
  judge(graves->touched(address, writes, size));
}

void allocated(Address block, std::size_t size) { graves->revive(block, size); }

void freeing(const Thread& thread, Address block, std::size_t size) {
  if (follows_heap) judge(graves->freed(thread.id, block, size, {}));
}

void initialised(Address lock) { graves->initialised(lock); }

void before_sync(const Thread& thread, const SyncCall& call) {
  if (call.op != SyncOp::join) judge_lock(thread, graves->locked(call.object));
}

void after_sync(const Thread& thread, const SyncCall& call, int result) {
  if (call.op == SyncOp::destroy && result == 0) graves->destroyed(thread.id, call.object, {});
  // It may have died while the thread waited for it. A condition variable or a barrier is allowed to.
  if (role_of(call.op) == SyncRole::lock) judge_lock(thread, graves->locked(call.object));
  if (call.op == SyncOp::cond_wait) judge_lock(thread, graves->locked(call.mutex));
}

void after_syscall(const Syscall& call, long result) {
  if (kernel::failed(result)) return;
  if (call.number == SYS_mmap) graves->revive(static_cast<Address>(result), call.size(1));
  if (call.number == SYS_munmap || call.number == SYS_mremap) graves->revive(call.size(0), call.size(1));
}

void thread_ended(const Thread& thread) { graves->ended(thread.id, thread.handle, mortal_size_of(thread)); }

// libc's own begin with a guard page.
std::size_t mortal_size_of(const Thread& thread) {
  char byte = 0;
  const iovec local{&byte, 1};
  const iovec remote{pointer_to<void>(thread.stack_begin), 1};
  const bool is_guarded =
      kernel::call(SYS_process_vm_readv, kernel::call(SYS_gettid), &local, 1, &remote, 1, 0) == -EFAULT;
  return is_guarded && thread.id != ThreadId::main && thread.handle > thread.stack_begin
             ? thread.handle - thread.stack_begin
             : 0;
}

}  // namespace retread::lifetimes
