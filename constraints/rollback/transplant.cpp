#include "constraints/rollback/transplant.h"

#include <fmt/core.h>
#include <sched.h>
#include <sys/mman.h>
#include <sys/ptrace.h>
#include <sys/syscall.h>
#include <sys/wait.h>

#include <set>

#include "common/user_error.h"
#include "constraints/rollback/page_copier.h"
#include "runtime/base/private_memory.h"
#include "runtime/signals/actions.h"
#include "runtime/thread.h"
#include "supervisor/inspect/runtime_view.h"

namespace retread {
namespace {

constexpr Address syscall_length = 2;

// A stretch of addresses over which each process has one mapping, or none.
struct Stretch {
  Address begin;
  Address end;
  const Mapping* present;
  const Mapping* wanted;
};

const Mapping* mapping_at(const std::vector<Mapping>& mappings, Address address) {
  const auto found = std::ranges::upper_bound(mappings, address, {}, &Mapping::end);
  return found != mappings.end() && found->begin <= address ? &*found : nullptr;
}

bool is_kernels(const Mapping* mapping) { return mapping != nullptr && mapping->path.starts_with("[v"); }

// Without those that are to stay as they are.
std::vector<Stretch> stretches_of(const std::vector<Mapping>& present, const std::vector<Mapping>& wanted) {
  std::set<Address> bounds;
  for (const std::vector<Mapping>* mappings : {&present, &wanted}) {
    for (const Mapping& mapping : *mappings) bounds.insert({mapping.begin, mapping.end});
  }
  std::vector<Stretch> stretches;
  for (Address begin = 0; const Address end : bounds) {
    Stretch stretch{begin, end, mapping_at(present, begin), mapping_at(wanted, begin)};
    begin = end;
    if (is_kernels(stretch.present) || is_kernels(stretch.wanted)) continue;
    if (stretch.present != nullptr && stretch.present->is_shared &&
        (!private_memory::contains(stretch.begin) ||
         (stretch.wanted != nullptr && stretch.wanted->inode == stretch.present->inode)))
      continue;
    // The rehearsal's own session.
    if (stretch.wanted != nullptr && stretch.wanted->is_shared) stretch.wanted = nullptr;
    if (stretch.wanted != nullptr || (stretch.present != nullptr && stretch.present->path != "[stack]"))
      stretches.push_back(stretch);
  }
  return stretches;
}

void check(long result, std::string_view action) {
  if (kernel::failed(result))
    throw UserError(fmt::format("it cannot {}: {}", action, error_text(static_cast<int>(-result))));
}

}  // namespace

Transplant::Transplant(pid_t rehearsal, const Session& its_session, FrozenProcess& frozen)
    : rehearsal_(rehearsal), frozen_(frozen) {
  constexpr int most_attempts = 5000;
  for (int attempt = 0; !stop_rehearsal(its_session); ++attempt) {
    if (attempt == most_attempts) throw UserError("the threads of its replay do not come to rest");
    stopped_.reset();
    usleep(200);
  }
  program_break_ = BorrowedThread(rehearsal, instruction_).syscall(SYS_brk);
  wanted_ = mappings_of(rehearsal, MappingDetail::pages);
}

bool Transplant::stop_rehearsal(const Session& session) {
  stopped_.emplace(rehearsal_);
  if (!stopped_->all().contains(rehearsal_)) throw UserError("its replay has ended");
  const ProcessMemory memory(rehearsal_);
  const RuntimeView view(rehearsal_, memory, session, RuntimeView::Modules::left_out);
  grafts_.clear();
  return std::ranges::all_of(stopped_->all(), [&](const auto& entry) {
    ThreadState state = ThreadState::of(entry.first);
    CpuRegisters& registers = state.registers;
    // One that is on its way out has no Thread.
    if (view.thread_of(registers) == ThreadId::none || !is_interrupted(registers) ||
        !view.in_runtime(registers.rip))
      return false;
    instruction_ = registers.rip - syscall_length;
    registers.orig_rax = UINT64_MAX;
    registers.rax = -EINTR;
    state.mask = asynchronous_signals;
    grafts_.emplace(view.thread_of(registers), Graft{view.record_of(registers), std::move(state)});
    return true;
  });
}

void Transplant::end_spare_threads() {
  for (const auto& [thread, seen] : frozen_.threads()) {
    if (grafts_.contains(seen.id)) continue;
    CpuRegisters registers = registers_of(thread).value_or(CpuRegisters{});
    registers.rip = instruction_;
    registers.rax = SYS_exit;
    registers.orig_rax = UINT64_MAX;
    set_registers(thread, registers);
    set_signal_mask(thread, UINT64_MAX);
    ptrace(PTRACE_CONT, thread, nullptr, nullptr);
    TEMP_FAILURE_RETRY(waitpid(thread, nullptr, __WALL));
  }
}

void Transplant::match_mappings(BorrowedThread& hand) {
  hand.syscall(SYS_brk, {program_break_});
  const auto stack = std::ranges::find(wanted_, "[stack]", &Mapping::path);
  // It grows to where it is touched.
  if (stack != wanted_.end()) hand.syscall(SYS_getcpu, {stack->begin});
  const std::vector<Mapping> mappings = mappings_of(frozen_.id());
  for (const auto [begin, end, present, wanted] : stretches_of(mappings, wanted_)) {
    if (wanted == nullptr) {
      check(hand.syscall(SYS_munmap, {begin, end - begin}), "unmap memory");
    } else if (present == nullptr || present->is_shared) {
      const std::uint64_t flags =
          MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED | (wanted->is_unreserved ? MAP_NORESERVE : 0);
      check(hand.syscall(SYS_mmap, {begin, end - begin, static_cast<std::uint64_t>(wanted->protection), flags,
                                    UINT64_MAX}),
            "map memory");
    } else if (present->protection != wanted->protection) {
      check(hand.syscall(SYS_mprotect, {begin, end - begin, static_cast<std::uint64_t>(wanted->protection)}),
            "protect memory");
    }
  }
}

void Transplant::copy_pages() {
  PageCopier copier(rehearsal_, frozen_.id());
  const std::vector<Mapping> mappings = mappings_of(frozen_.id(), MappingDetail::pages);
  for (const auto [begin, end, present, wanted] : stretches_of(mappings, wanted_)) {
    if (present == nullptr || wanted == nullptr)
      throw UserError("its mappings have not come out as they should");
    // A replay has a copy in place of a view of a file. What the process has not written to is the file's.
    const bool is_stand_in = present->inode != 0 && wanted->inode == 0;
    if (present->has_own_pages || (wanted->has_own_pages && !is_stand_in))
      copier.copy(begin, end, !is_stand_in);
  }
}

pid_t Transplant::add_thread(BorrowedThread& hand) {
  const long thread = hand.syscall(SYS_clone, {CLONE_VM | CLONE_FS | CLONE_FILES | CLONE_SIGHAND |
                                               CLONE_THREAD | CLONE_SYSVSEM | CLONE_PTRACE});
  check(thread, "start a thread");
  frozen_.stopped().add(static_cast<pid_t>(thread));
  return static_cast<pid_t>(thread);
}

void Transplant::perform() {
  const pid_t process = frozen_.id();
  try {
    // Half a process must not run on if retread is killed.
    ptrace(PTRACE_SETOPTIONS, process, nullptr, PTRACE_O_TRACESYSGOOD | PTRACE_O_EXITKILL);
    end_spare_threads();
    std::map<ThreadId, pid_t> threads;
    {
      BorrowedThread hand(process, instruction_);
      for (const auto& [thread, seen] : frozen_.threads()) {
        threads[seen.id] = thread;
        if (seen.signal_timer >= 0)
          hand.syscall(SYS_timer_delete, {static_cast<std::uint64_t>(seen.signal_timer)});
      }
      match_mappings(hand);
      for (const auto& [id, graft] : grafts_) {
        if (!threads.contains(id)) threads[id] = add_thread(hand);
      }
    }
    copy_pages();
    const ProcessMemory memory(process);
    for (const auto& [id, graft] : grafts_) {
      memory.put(graft.record + offsetof(Thread, kernel_id), threads[id]);
      graft.state.give_to(threads[id]);
    }
    // These had been taken from the kernel, and not yet handled.
    for (const auto& [thread, seen] : frozen_.threads()) {
      if (seen.held_signal != 0 && tgkill(process, thread, seen.held_signal) != 0)
        kill(process, seen.held_signal);
    }
  } catch (const UserError&) {
    kill(process, SIGKILL);
    throw;
  }
}

}  // namespace retread
