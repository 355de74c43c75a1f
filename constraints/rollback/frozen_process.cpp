#include "constraints/rollback/frozen_process.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <sys/wait.h>
#include <unistd.h>

#include <filesystem>
#include <set>
#include <sstream>

#include "common/user_error.h"
#include "constraints/rollback/cut.h"
#include "recorder/in_process/recorder_part.h"
#include "supervisor/inspect/runtime_view.h"

namespace retread {
namespace {

// Whether the stop has interrupted the call before it could do anything.
bool is_interrupted_in(const CpuRegisters& registers, std::uint64_t number) {
  constexpr long first_restart_code = 512;
  constexpr long last_restart_code = 516;
  const long error = -static_cast<long>(registers.rax);
  // A connection goes on being made. An earlier stop may have turned the call into restart_syscall.
  return (registers.orig_rax == number || registers.orig_rax == SYS_restart_syscall) &&
         number != SYS_connect &&
         (error == EINTR || (error >= first_restart_code && error <= last_restart_code));
}

// retread needs more descriptors than the program has. The program has been started with the old limit.
void allow_all_descriptors() {
  rlimit limit{};
  getrlimit(RLIMIT_NOFILE, &limit);
  limit.rlim_cur = limit.rlim_max;
  setrlimit(RLIMIT_NOFILE, &limit);
}

}  // namespace

void FrozenProcess::prepare() {
  // To enlarge the table of descriptors of a process with threads, the kernel waits for some 10 ms.
  constexpr int usual_highest = 1023;
  const File any = open_file("/dev/null", O_RDONLY);
  const File high(fcntl(any.get(), F_DUPFD_CLOEXEC, usual_highest));
}

FrozenProcess::FrozenProcess(pid_t process, const Session& session) : process_(process) {
  constexpr int most_attempts = 1000;
  for (int attempt = 0; !stop(session); ++attempt) {
    if (attempt == most_attempts) throw UserError("its other threads are never all between system calls");
    stopped_.reset();
    usleep(200);
  }
  events_ = std::make_unique<MappedFile>(recorder_part(session).events_path.data());
  inheritance_.working_folder = fmt::format("/proc/{}/cwd", any_thread_);
  copy_descriptors(session);
}

bool FrozenProcess::stop(const Session& session) {
  stopped_.emplace(process_);
  if (stopped_->all().empty()) throw UserError("it has ended");
  any_thread_ = stopped_->all().begin()->first;
  const ProcessMemory memory(any_thread_);
  const RuntimeView view(any_thread_, memory, session);
  return std::ranges::all_of(stopped_->all(), [&](const auto& entry) {
    const CpuRegisters registers = registers_of(entry.first).value_or(CpuRegisters{});
    recorded_threads_[entry.first] = view.thread_of(registers);
    const int call = view.unlogged_call_of(registers);
    return entry.second == 0 && (call < 0 || is_unnoticed(call) || is_interrupted_in(registers, call));
  });
}

void FrozenProcess::copy_descriptors(const Session& session) {
  namespace fs = std::filesystem;
  allow_all_descriptors();
  std::istringstream limits(proc_file(any_thread_, "limits"));
  for (std::string line; std::getline(limits, line);) {
    constexpr std::string_view label = "Max open files";
    if (line.starts_with(label)) descriptor_limit_ = std::stoull(line.substr(label.size()));
  }
  std::set<int> numbers;
  std::error_code error;
  for (const fs::directory_entry& entry :
       fs::directory_iterator(fmt::format("/proc/{}/fd", any_thread_), error)) {
    const int number = std::stoi(entry.path().filename());
    if (fs::equivalent(entry.path(), recorder_part(session).events_path.data(), error)) {
      inheritance_.events_number = number;
    } else {
      numbers.insert(number);
    }
  }
  if (inheritance_.events_number == 0) throw UserError("its log has been removed");
  const File handle(static_cast<int>(syscall(SYS_pidfd_open, process_, 0)));
  for (const int number : numbers) {
    const File copy(static_cast<int>(syscall(SYS_pidfd_getfd, handle.get(), number, 0)));
    if (!copy.is_open() ||
        !copies_.emplace_back(fcntl(copy.get(), F_DUPFD_CLOEXEC, *numbers.rbegin() + 1)).is_open())
      throw_errno("take over", "its descriptors");
    inheritance_.descriptors[number] = copies_.back().get();
    const std::string details = proc_file(any_thread_, fmt::format("fdinfo/{}", number));
    constexpr std::string_view label = "flags:";
    if ((std::stoul(details.substr(details.find(label) + label.size()), nullptr, 8) & O_CLOEXEC) != 0)
      inheritance_.closed_on_exec.push_back(number);
  }
}

ThreadId FrozenProcess::recorded_thread(pid_t thread) const {
  const auto found = recorded_threads_.find(thread);
  return found == recorded_threads_.end() ? ThreadId::none : found->second;
}

std::span<const Chunk> FrozenProcess::log_since(std::uint64_t offset) {
  const auto [entry, is_new] = indexes_.try_emplace(offset);
  if (is_new && offset < events_->bytes().size())
    entry->second = index_chunks(events_->bytes().subspan(offset));
  return entry->second;
}

void FrozenProcess::kill_in_favour_of(pid_t heir) {
  const std::uint64_t pending = std::strtoull(status_field(any_thread_, "ShdPnd").c_str(), nullptr, 16);
  kill(process_, SIGKILL);
  copies_.clear();
  for (int signal = 1; signal < NSIG; ++signal) {
    // The heir's timers start anew.
    const bool is_timers = signal == SIGALRM || signal == SIGVTALRM || signal == SIGPROF;
    if (!is_timers && (pending >> static_cast<unsigned>(signal - 1) & 1U) != 0) kill(heir, signal);
  }
}

void FrozenProcess::collect() {
  // The end of the main thread is reported only after those of the other traced ones.
  for (const auto& [thread, recorded] : recorded_threads_) {
    if (thread != process_) TEMP_FAILURE_RETRY(waitpid(thread, nullptr, __WALL));
  }
  TEMP_FAILURE_RETRY(waitpid(process_, nullptr, __WALL));
}

}  // namespace retread
