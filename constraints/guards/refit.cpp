#include "constraints/guards/refit.h"

#include <fmt/core.h>

#include <set>

#include "common/user_error.h"
#include "constraints/guards/in_process/warden.h"
#include "constraints/rollback/in_process/handover.h"
#include "recorder/recording/module_identity.h"
#include "runtime/base/private_memory.h"

namespace retread {
namespace {

using namespace std::chrono_literals;
using Clock = std::chrono::steady_clock;

bool uses_session(pid_t process, const SharedSession& session) {
  return status_field(process, "Name") != snapshot_name &&
         std::ranges::any_of(mappings_of(process), [&](const Mapping& one) {
           return one.is_shared && one.inode == session.inode() && private_memory::contains(one.begin);
         });
}

void refit(pid_t process, SharedSession& session) {
  constexpr int most_attempts = 20;
  for (int attempt = 1;; ++attempt, usleep(50'000)) {
    Refit result = Refit::later;
    try {
      StillProcess still(process, session);
      result = static_cast<Refit>(still.call(still.view().in_library(session->landmarks.refit_guards)));
      still.move_threads();
    } catch (const UserError&) {
      if (!uses_session(process, session)) return;
      if (attempt == most_attempts) throw;
    }
    if (result == Refit::done) return;
    if (result == Refit::failed) throw UserError("its code cannot be given more probes");
    if (attempt == most_attempts) throw UserError("it is always loading a library");
  }
}

}  // namespace

void prepare_images(SharedSession& session, const std::map<BuildId, std::string>& paths) {
  const Density density{.ordering = session->activity != Activity::run, .watch = Density::Watch::sparse};
  for (const auto& [module, path] : paths) {
    if (std::ranges::any_of(session.sparse_sites(),
                            [&module = module](const SparseSite& one) { return one.site.module == module; }))
      session.images().prepare(path, build_id_text(module), density_name(density).view());
  }
}

std::vector<std::string> refit_all(SharedSession& session) {
  std::vector<std::string> problems;
  std::set<pid_t> seen;
  // One that has yet to be refitted may fork meanwhile. A later child has the guards already.
  for (int round = 0; round < 2; ++round) {
    for (const pid_t process : descendants_of(getpid())) {
      try {
        if (seen.insert(process).second && uses_session(process, session)) refit(process, session);
      } catch (const UserError& error) {
        problems.push_back(fmt::format("process {}: {}", process, error.what()));
      }
    }
  }
  return problems;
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
  if (view_.in_runtime(registers.rip)) return is_interrupted(registers);
  const std::optional<CachePlace> place = view_.place_in_cache(registers.rip);
  return !place || place->exact;
}

std::uint64_t StillProcess::call(Address function, const BorrowedThread::Arguments& arguments) {
  const auto can_ask = [this](const auto& entry) { return session_->answer_for(entry.first) == 0; };
  const auto thread = std::ranges::find_if(stopped_.all(), can_ask);
  if (thread == stopped_.all().end()) throw UserError("all its threads wait for retread");
  return BorrowedThread(thread->first).call(function, arguments, [this] { session_.serve_images(); });
}

void StillProcess::move_threads() {
  view_.refresh(process_);
  for (const auto& [thread, signal] : stopped_.all()) {
    CpuRegisters registers = registers_of(thread).value_or(CpuRegisters{});
    if (const std::optional<CopiedInstruction> copy = view_.copy_of(registers.rip)) {
      registers.rip = copy->probes;
      set_registers(thread, registers);
    }
  }
}

}  // namespace retread
