#include "tools/rollback/frozen_process.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <unistd.h>

#include <filesystem>
#include <set>

#include "common/user_error.h"
#include "constraints/rollback/cut.h"
#include "tools/inspect/runtime_view.h"

namespace retread {
namespace {

// Whether the stop has interrupted the call before it could do anything.
bool is_interrupted_in(const CpuRegisters& registers, std::uint64_t number) {
  constexpr long first_restart_code = 512;
  constexpr long last_restart_code = 516;
  const long error = -static_cast<long>(registers.rax);
  // A connection goes on being made.
  return registers.orig_rax == number && number != SYS_connect &&
         (error == EINTR || (error >= first_restart_code && error <= last_restart_code));
}

}  // namespace

FrozenProcess::FrozenProcess(pid_t process, const Session& session) : process_(process) {
  constexpr int most_attempts = 1000;
  for (int attempt = 0; !stop_and_read_log(session); ++attempt) {
    if (attempt == most_attempts) throw UserError("its other threads are never all between system calls");
    stopped_.reset();
    usleep(200);
  }
  copy_descriptors(session);
}

bool FrozenProcess::stop_and_read_log(const Session& session) {
  stopped_.emplace(process_);
  if (stopped_->all().empty()) throw UserError("it has ended");
  any_thread_ = stopped_->all().begin()->first;
  events_.emplace(session.events_path.data());
  index_ = index_chunks(events_->bytes());
  const ProcessMemory memory(any_thread_);
  const RuntimeView view(any_thread_, memory, session);
  return std::ranges::all_of(stopped_->all(), [&](const auto& entry) {
    const CpuRegisters registers = registers_of(entry.first).value_or(CpuRegisters{});
    const std::span<const Chunk> chunks =
        chunks_of(index_, 0, recorded_threads_[entry.first] = view.thread_of(registers));
    Event last;
    LogReader reader(chunks.last(std::min<std::size_t>(chunks.size(), 2)));
    for (Event event; reader.next(event);) last = event;
    return entry.second == 0 && (last.kind != EventKind::syscall_entry || is_unnoticed(last.object) ||
                                 is_interrupted_in(registers, last.object));
  });
}

void FrozenProcess::copy_descriptors(const Session& session) {
  namespace fs = std::filesystem;
  std::set<int> numbers;
  std::error_code error;
  for (const fs::directory_entry& entry :
       fs::directory_iterator(fmt::format("/proc/{}/fd", any_thread_), error)) {
    if (!fs::equivalent(entry.path(), session.events_path.data(), error))
      numbers.insert(std::stoi(entry.path().filename()));
  }
  const File handle(static_cast<int>(syscall(SYS_pidfd_open, process_, 0)));
  for (const int number : numbers) {
    const File copy(static_cast<int>(syscall(SYS_pidfd_getfd, handle.get(), number, 0)));
    if (!copy.is_open()) throw_errno("take over", "its descriptors");
    descriptors_[number] = File(fcntl(copy.get(), F_DUPFD_CLOEXEC, *numbers.rbegin() + 1));
    if (!descriptors_[number].is_open()) throw_errno("take over", "its descriptors");
    const std::string details = proc_file(any_thread_, fmt::format("fdinfo/{}", number));
    constexpr std::string_view label = "flags:";
    if ((std::stoul(details.substr(details.find(label) + label.size()), nullptr, 8) & O_CLOEXEC) != 0)
      closed_on_exec_.push_back(number);
  }
}

ThreadId FrozenProcess::recorded_thread(pid_t thread) const {
  const auto found = recorded_threads_.find(thread);
  return found == recorded_threads_.end() ? ThreadId::none : found->second;
}

std::string FrozenProcess::working_folder() const { return fmt::format("/proc/{}/cwd", any_thread_); }

std::map<int, int> FrozenProcess::descriptors() const {
  std::map<int, int> numbers;
  for (const auto& [number, copy] : descriptors_) numbers[number] = copy.get();
  return numbers;
}

}  // namespace retread
