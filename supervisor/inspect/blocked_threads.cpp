#include "supervisor/inspect/blocked_threads.h"

#include <linux/futex.h>
#include <pthread.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <sstream>

#include "runtime/libc_thread.h"
#include "supervisor/inspect/process.h"

namespace retread {
namespace {

// The id that libc writes into a mutex. It is not the one in /proc after a rollback, or in another namespace.
pid_t own_id_of(pid_t thread, const ProcessMemory& memory) {
  Address robust_list = 0;
  std::size_t size = 0;
  if (syscall(SYS_get_robust_list, thread, &robust_list, &size) != 0 || robust_list == 0) return thread;
  return memory.get<pid_t>(robust_list - libc_thread::from_id_to_robust_list);
}

}  // namespace

BlockedThreads::BlockedThreads(pid_t process) {
  const std::vector<pid_t> threads = threads_of(process);
  if (threads.empty()) return;
  const ProcessMemory memory(threads.front());
  std::map<pid_t, pid_t> by_own_id;
  for (const pid_t thread : threads) {
    long number = 0;
    Address futex = 0;
    Address operation = 0;
    Address value = 0;
    Address timeout = 0;
    std::istringstream call(proc_file(thread, "syscall"));
    call >> number >> std::hex >> futex >> operation >> value >> timeout;
    const Address command = operation & FUTEX_CMD_MASK;
    if (!call || number != SYS_futex || timeout != 0) continue;
    if (command != FUTEX_WAIT && command != FUTEX_WAIT_BITSET) continue;
    by_own_id[own_id_of(thread, memory)] = thread;
    constexpr int contended = 2;
    const auto mutex = memory.get<pthread_mutex_t>(futex).__data;
    const bool is_mutex =
        command == FUTEX_WAIT && value == contended && mutex.__lock == contended && mutex.__nusers != 0;
    waiters_[thread] = {futex, is_mutex ? mutex.__owner : 0, status_field(thread, "voluntary_ctxt_switches")};
  }
  for (auto& [thread, waiter] : waiters_) waiter.owner = by_own_id[waiter.owner];
  all_ = waiters_.size() == threads.size();
}

void BlockedThreads::keep_unchanged_since(const BlockedThreads& earlier) {
  const auto has_run = [&earlier](const auto& entry) {
    const auto before = earlier.waiters_.find(entry.first);
    return before == earlier.waiters_.end() || before->second != entry.second;
  };
  all_ = std::erase_if(waiters_, has_run) == 0 && all_;
}

std::set<pid_t> BlockedThreads::in_mutex_cycles() const {
  std::set<pid_t> found;
  for (const auto& [thread, first] : waiters_) {
    auto next = waiters_.find(first.owner);
    for (std::size_t steps = 0; next != waiters_.end() && next->first != thread && steps < waiters_.size();
         ++steps) {
      next = waiters_.find(next->second.owner);
    }
    if (next != waiters_.end() && next->first == thread) found.insert(thread);
  }
  return found;
}

}  // namespace retread
