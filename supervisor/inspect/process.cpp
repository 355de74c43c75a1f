#include "supervisor/inspect/process.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <sys/ptrace.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include <climits>
#include <cstring>
#include <filesystem>
#include <fstream>
#include <set>
#include <sstream>

#include "common/user_error.h"

namespace retread {

ProcessMemory::ProcessMemory(pid_t task)
    : file_(open(fmt::format("/proc/{}/mem", task).c_str(), O_RDWR | O_CLOEXEC)) {}

std::size_t ProcessMemory::read(Address address, std::span<char> bytes) const {
  return std::max<ssize_t>(pread(file_.get(), bytes.data(), bytes.size(), static_cast<off_t>(address)), 0);
}

std::size_t ProcessMemory::write(Address address, std::string_view bytes) const {
  return std::max<ssize_t>(pwrite(file_.get(), bytes.data(), bytes.size(), static_cast<off_t>(address)), 0);
}

std::string ProcessMemory::text_at(Address address) const {
  std::string text(PATH_MAX, '\0');
  text.resize(strnlen(text.data(), read(address, text)));
  return text;
}

std::vector<Mapping> mappings_of(pid_t task) {
  std::vector<Mapping> mappings;
  std::istringstream lines(proc_file(task, "maps"));
  for (std::string line; std::getline(lines, line);) {
    Mapping mapping;
    char dash = 0;
    std::string permissions;
    std::string skipped;
    std::istringstream fields(line);
    fields >> std::hex >> mapping.begin >> dash >> mapping.end >> permissions >> mapping.offset >> skipped >>
        skipped >> std::ws;
    std::getline(fields, mapping.path);
    mapping.executable = permissions.find('x') != std::string::npos;
    mappings.push_back(std::move(mapping));
  }
  return mappings;
}

std::vector<pid_t> threads_of(pid_t process) {
  std::vector<pid_t> threads;
  std::error_code error;
  for (std::filesystem::directory_iterator entry(fmt::format("/proc/{}/task", process), error), end;
       entry != end; entry.increment(error)) {
    const pid_t thread = std::stoi(entry->path().filename());
    const std::string state = status_field(thread, "State");
    if (!state.empty() && state[0] != 'Z' && state[0] != 'X') threads.push_back(thread);
  }
  return threads;
}

std::vector<pid_t> descendants_of(pid_t process) {
  std::vector<pid_t> found{process};
  for (std::size_t next = 0; next < found.size(); ++next) {
    for (const pid_t thread : threads_of(found[next])) {
      std::istringstream children(proc_file(thread, fmt::format("task/{}/children", thread)));
      for (pid_t child = 0; children >> child;) found.push_back(child);
    }
  }
  found.erase(found.begin());
  return found;
}

std::optional<CpuRegisters> registers_of(pid_t thread) {
  CpuRegisters registers{};
  if (ptrace(PTRACE_GETREGS, thread, nullptr, &registers) != 0) return std::nullopt;
  return registers;
}

void set_registers(pid_t thread, const CpuRegisters& registers) {
  ptrace(PTRACE_SETREGS, thread, nullptr, &registers);
}

std::optional<int> await_stop(pid_t thread) {
  // The end of a main thread is reported only after those of the other traced threads, so this cannot block.
  for (useconds_t pause = 1;; pause = std::min(pause * 2, 1000U)) {
    siginfo_t info{};
    if (waitid(P_PID, thread, &info, WEXITED | WSTOPPED | WNOWAIT | WNOHANG | __WALL) != 0)
      return std::nullopt;
    int status = 0;
    if (info.si_code == CLD_TRAPPED && waitpid(thread, &status, __WALL) == thread) return status;
    if (info.si_pid != 0 || (pause == 1000 && status_field(thread, "State").starts_with('Z')))
      return std::nullopt;
    usleep(pause);
  }
}

std::optional<CpuRegisters> next_syscall_stop(pid_t thread) {
  for (long signal = 0; ptrace(PTRACE_SYSCALL, thread, nullptr, signal) == 0;) {
    const std::optional<int> status = await_stop(thread);
    if (!status) break;
    if (WSTOPSIG(*status) == (SIGTRAP | 0x80)) return registers_of(thread);
    signal = *status >> 16 == 0 ? WSTOPSIG(*status) : 0;
  }
  return std::nullopt;
}

std::optional<CpuRegisters> next_syscall_entry(pid_t thread) {
  while (const std::optional<CpuRegisters> registers = next_syscall_stop(thread)) {
    if (static_cast<long>(registers->rax) == -ENOSYS) return registers;
  }
  return std::nullopt;
}

StoppedThreads::StoppedThreads(pid_t process) {
  std::set<pid_t> tried;
  int error = 0;
  // A thread may start another before it stops.
  for (bool found_more = true; found_more;) {
    std::vector<pid_t> seized;
    for (const pid_t thread : threads_of(process)) {
      if (!tried.insert(thread).second) continue;
      if (ptrace(PTRACE_SEIZE, thread, nullptr, nullptr) == 0 &&
          ptrace(PTRACE_INTERRUPT, thread, nullptr, nullptr) == 0) {
        seized.push_back(thread);
      } else if (errno != ESRCH) {
        error = errno;
      }
    }
    for (const pid_t thread : seized) {
      if (const std::optional<int> status = await_stop(thread))
        signals_[thread] = *status >> 16 == 0 ? WSTOPSIG(*status) : 0;
    }
    found_more = !seized.empty();
  }
  if (signals_.empty() && error != 0)
    throw UserError("cannot look into the program: ptrace: " + error_text(error));
}

StoppedThreads::~StoppedThreads() {
  for (const auto& [thread, signal] : signals_) {
    // The stop ends a few calls, such as epoll_wait, as only a handled signal should.
    constexpr long restart_unless_handled = -514;
    if (std::optional<CpuRegisters> registers = registers_of(thread);
        registers && static_cast<long>(registers->orig_rax) >= 0 && registers->orig_rax != SYS_close &&
        static_cast<long>(registers->rax) == -EINTR) {
      registers->rax = restart_unless_handled;
      set_registers(thread, *registers);
    }
    ptrace(PTRACE_DETACH, thread, nullptr, static_cast<long>(signal));
  }
}

}  // namespace retread
