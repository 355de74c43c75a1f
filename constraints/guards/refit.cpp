#include "constraints/guards/refit.h"

#include <fmt/core.h>

#include <set>

#include "common/user_error.h"
#include "constraints/guards/in_process/warden.h"
#include "constraints/rollback/in_process/handover.h"
#include "recorder/recording/module_identity.h"
#include "runtime/base/private_memory.h"
#include "runtime/syscalls/table.h"

namespace retread {
namespace {

using namespace std::chrono_literals;
using Clock = std::chrono::steady_clock;

bool uses_session(pid_t process, const SharedSession& session) {
  return process != getpid() && status_field(process, "Name") != snapshot_name &&
         std::ranges::any_of(mappings_of(process), [&](const Mapping& one) {
           return one.is_shared && one.inode == session.inode() && private_memory::contains(one.begin);
         });
}

// A busy server spends most of its time in such calls, and a stop takes effect as they return.
bool could_have_waited(const CpuRegisters& registers) {
  const SyscallInfo* call = find_syscall(static_cast<long>(registers.orig_rax));
  return call != nullptr && (call->handling == Handling::reads || call->handling == Handling::writes ||
                             call->handling == Handling::waits);
}

void insist(pid_t process, const SharedSession& session, const std::function<void(pid_t)>& change) {
  constexpr int most_attempts = 20;
  for (int attempt = 1; uses_session(process, session); ++attempt, usleep(50'000)) {
    try {
      return change(process);
    } catch (const UserError&) {
      if (attempt == most_attempts) throw;
    }
  }
}

}  // namespace

void prepare_images(SharedSession& session, const std::map<BuildId, std::string>& paths, bool all) {
  for (const auto& [module, path] : paths) {
    const bool has_sites =
        std::ranges::any_of(session.sparse_sites(),
                            [&module = module](const SparseSite& one) { return one.site.module == module; });
    const Density density{.ordering = session->activity != Activity::run,
                          .watch = has_sites ? Density::Watch::sparse : Density::Watch::none};
    if (has_sites || all) session.images().prepare(path, build_id_text(module), density_name(density).view());
  }
}

std::vector<std::string> for_each_process(pid_t root, const SharedSession& session,
                                          const std::function<void(pid_t)>& change) {
  std::vector<std::string> problems;
  std::set<pid_t> seen;
  // One that has yet to be changed may fork meanwhile. A later child is like its parent.
  for (int round = 0; round < 2; ++round) {
    std::vector<pid_t> processes = descendants_of(root);
    processes.insert(processes.begin(), root);
    for (const pid_t process : processes) {
      try {
        if (seen.insert(process).second) insist(process, session, change);
      } catch (const UserError& error) {
        problems.push_back(fmt::format("process {}: {}", process, error.what()));
      }
    }
  }
  return problems;
}

std::vector<std::string> refit_all(pid_t root, SharedSession& session) {
  std::set<pid_t> failed;
  return for_each_process(root, session, [&](pid_t process) {
    if (!failed.contains(process)) {
      StillProcess still(process, session);
      const auto result =
          static_cast<Refit>(still.call(still.view().in_library(session->landmarks.refit_guards)));
      still.move_threads();
      if (result == Refit::done) return;
      if (result == Refit::later) throw UserError("it is always loading a library");
      failed.insert(process);
    }
    throw UserError("its code cannot be given more probes");
  });
}

StillProcess::StillProcess(pid_t process, SharedSession& session)
    : process_(process),
      session_(session),
      memory_(process),
      view_(process, memory_, *session),
      stopped_(process) {
  const Clock::time_point deadline = Clock::now() + 40ms;
  for (;;) {
    std::vector<pid_t> unsafe;
    for (const auto& [thread, signal] : stopped_.all()) {
      if (signal != 0 || !is_safe(thread)) unsafe.push_back(thread);
    }
    if (stopped_.all().empty()) throw UserError("it has ended");
    if (unsafe.empty()) return;
    if (Clock::now() > deadline) throw UserError("its threads never all stand where its code can be changed");
    stopped_.run_briefly(unsafe);
  }
}

bool StillProcess::is_safe(pid_t thread) const {
  const CpuRegisters registers = registers_of(thread).value_or(CpuRegisters{});
  if (const Address record = view_.record_of(registers);
      record != 0 && view_.has_runtime() && ForeignObject<Thread>(memory_, record)->in_access)
    return false;
  if (view_.in_runtime(registers.rip)) return is_interrupted(registers) || could_have_waited(registers);
  const std::optional<CachePlace> place = view_.place_in_cache(registers.rip);
  return !place || place->exact;
}

std::uint64_t StillProcess::call(Address function, std::uint64_t word, std::string_view bytes) {
  const auto can_ask = [this](const auto& entry) { return session_->answer_for(entry.first) == 0; };
  const auto thread = std::ranges::find_if(stopped_.all(), can_ask);
  if (thread == stopped_.all().end()) throw UserError("all its threads wait for retread");
  BorrowedThread borrowed(thread->first);
  return borrowed.call(function, {word, borrowed.push(bytes), bytes.size()},
                       [this] { session_.serve_images(); });
}

void StillProcess::move_threads() {
  view_.refresh(process_);
  for (const auto& [thread, signal] : stopped_.all()) {
    CpuRegisters registers = registers_of(thread).value_or(CpuRegisters{});
    // A call that it was waiting in is made again, as the kernel would have it.
    constexpr Address syscall_length = 2;
    constexpr std::uint64_t resumes_sleep = -516;
    const bool waits = is_interrupted(registers) && registers.orig_rax != SYS_close;
    const std::optional<CopiedInstruction> copy = view_.copy_of(registers.rip - (waits ? syscall_length : 0));
    if (!copy) continue;
    if (waits) registers.rax = registers.rax == resumes_sleep ? SYS_restart_syscall : registers.orig_rax;
    registers.orig_rax = UINT64_MAX;
    registers.rip = copy->probes;
    set_registers(thread, registers);
  }
}

}  // namespace retread
