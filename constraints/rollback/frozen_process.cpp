#include "constraints/rollback/frozen_process.h"

#include <fmt/core.h>
#include <sys/mman.h>

#include <filesystem>

#include "common/user_error.h"
#include "constraints/rollback/cut.h"
#include "recorder/in_process/recorder_part.h"
#include "runtime/base/private_memory.h"
#include "runtime/runtime.h"
#include "runtime/syscalls/table.h"
#include "supervisor/inspect/runtime_view.h"

namespace retread {
namespace {

// Whether the stop has interrupted the call before it could do anything.
bool is_interrupted_in(const CpuRegisters& registers, std::uint64_t number) {
  // A connection goes on being made. An earlier stop may have turned the call into restart_syscall.
  return (registers.orig_rax == number || registers.orig_rax == SYS_restart_syscall) &&
         number != SYS_connect && is_interrupted(registers);
}

}  // namespace

std::vector<Mapping> writable_shared_memory_of(pid_t process) {
  std::vector<Mapping> mappings = mappings_of(process);
  std::erase_if(mappings, [](const Mapping& one) {
    return !one.is_shared || (one.protection & PROT_WRITE) == 0 || private_memory::contains(one.begin);
  });
  return mappings;
}

FrozenProcess::FrozenProcess(pid_t process, Berth& berth, const Session& session)
    : process_(process), number_(berth.number) {
  namespace fs = std::filesystem;
  const auto deadline = std::chrono::steady_clock::now() + std::chrono::seconds(1);
  std::vector<pid_t> busy;
  try {
    berth.is_being_frozen = true;
    stopped_.emplace(process_);
    for (int round = 1;
         !(busy = look_at_threads(session)).empty() && std::chrono::steady_clock::now() < deadline; ++round) {
      // They may be waiting for one of the others, as for the end of a checkpoint.
      constexpr int rounds_alone = 4;
      if (round % rounds_alone == 0) busy = stopped_->ids();
      stopped_->run_briefly(busy);
    }
    berth.is_being_frozen = false;
  } catch (const UserError&) {
    berth.is_being_frozen = false;
    throw;
  }
  if (!busy.empty()) throw UserError("its other threads are never all between system calls");
  const char* log = recorder_part(session).events_path.data();
  std::error_code error;
  if (!fs::equivalent(fmt::format("/proc/{}/fd/{}", process, events_descriptor_), log, error))
    throw UserError("its log has been removed");
  events_ = std::make_unique<MappedFile>(log);
  shared_memory_ = writable_shared_memory_of(process);
}

std::vector<pid_t> FrozenProcess::look_at_threads(const Session& session) {
  if (!stopped_->all().contains(process_)) throw UserError("it has ended");
  const ProcessMemory memory(process_);
  const RuntimeView view(process_, memory, session, RuntimeView::Modules::left_out);
  if (!view.has_runtime() || view.process_number() != number_)
    throw UserError("it has gone on to run another program");
  threads_.clear();
  std::vector<pid_t> busy;
  for (const auto& [id, signal] : stopped_->all()) {
    const CpuRegisters registers = registers_of(id).value_or(CpuRegisters{});
    // One that is on its way in or out has no Thread.
    const Address record = view.record_of(registers);
    const ForeignObject<Thread> thread(memory, record);
    const int call = thread->unlogged_call;
    const bool is_logged = call < 0 || is_interrupted_in(registers, call) ||
                           (is_unnoticed(call) && find_syscall(call)->handling != Handling::memory);
    if (record == 0 || signal != 0 || !is_logged) {
      busy.push_back(id);
      continue;
    }
    threads_[id] = {thread->id, thread->held.number, thread->held.timer};
    events_descriptor_ = ForeignObject<ProcessState>(memory, address_of(thread->process))->private_descriptor;
  }
  return busy;
}

bool FrozenProcess::is_told_to_end() const {
  const SignalMask pending = std::strtoull(status_field(process_, "ShdPnd").c_str(), nullptr, 16);
  return (pending & (mask_of(SIGTERM) | mask_of(SIGINT) | mask_of(SIGQUIT) | mask_of(SIGKILL))) != 0;
}

std::span<const Chunk> FrozenProcess::log_since(std::uint64_t offset) {
  const auto [entry, is_new] = indexes_.try_emplace(offset);
  if (is_new && offset < events_->bytes().size()) {
    entry->second = index_chunks(events_->bytes().subspan(offset));
    std::erase_if(entry->second, [this](const Chunk& chunk) { return chunk.process != number_; });
  }
  return entry->second;
}

}  // namespace retread
