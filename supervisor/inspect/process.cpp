#include "supervisor/inspect/process.h"

#include <elf.h>
#include <fcntl.h>
#include <fmt/core.h>
#include <sys/mman.h>
#include <sys/ptrace.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <sys/wait.h>
#include <unistd.h>

#include <climits>
#include <cstring>
#include <filesystem>
#include <fstream>
#include <ranges>
#include <set>
#include <sstream>

#include "common/user_error.h"

namespace retread {

namespace {

// A stop ends a few calls, such as epoll_wait, as only a handled signal should.
void let_call_restart(pid_t thread) {
  constexpr long restart_unless_handled = -514;
  std::optional<CpuRegisters> registers = registers_of(thread);
  if (!registers || !is_interrupted(*registers) || registers->orig_rax == SYS_close ||
      static_cast<long>(registers->rax) != -EINTR)
    return;
  registers->rax = restart_unless_handled;
  set_registers(thread, *registers);
}

}  // namespace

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

std::vector<Mapping> mappings_of(pid_t task, MappingDetail detail) {
  std::vector<Mapping> mappings;
  std::istringstream lines(proc_file(task, detail == MappingDetail::pages ? "smaps" : "maps"));
  for (std::string line; std::getline(lines, line);) {
    if (std::isupper(line[0]) != 0) {
      Mapping& last = mappings.back();
      const bool counts_own = line.starts_with("Anonymous:") || line.starts_with("Swap:") ||
                              line.find("_Hugetlb:") != std::string::npos;
      last.has_own_pages |= counts_own && !line.ends_with(" 0 kB");
      last.is_unreserved |= line.starts_with("VmFlags:") && line.find(" nr") != std::string::npos;
      continue;
    }
    Mapping mapping;
    char dash = 0;
    std::string permissions;
    std::string device;
    std::istringstream fields(line);
    fields >> std::hex >> mapping.begin >> dash >> mapping.end >> permissions >> mapping.offset >> device >>
        std::dec >> mapping.inode >> std::ws;
    std::getline(fields, mapping.path);
    const auto has = [&permissions](char letter) { return permissions.find(letter) != std::string::npos; };
    mapping.executable = has('x');
    mapping.protection =
        (has('r') ? PROT_READ : 0) | (has('w') ? PROT_WRITE : 0) | (has('x') ? PROT_EXEC : 0);
    mapping.is_shared = has('s');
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

void set_signal_mask(pid_t thread, std::uint64_t mask) {
  ptrace(PTRACE_SETSIGMASK, thread, sizeof mask, &mask);
}

bool is_interrupted(const CpuRegisters& registers) {
  constexpr long first_restart_code = 512;
  constexpr long last_restart_code = 516;
  const long error = -static_cast<long>(registers.rax);
  return static_cast<long>(registers.orig_rax) >= 0 &&
         (error == EINTR || (error >= first_restart_code && error <= last_restart_code));
}

ThreadState ThreadState::of(pid_t thread) {
  constexpr std::size_t largest_vectors = 16 << 10;
  ThreadState state{registers_of(thread).value_or(CpuRegisters{}), std::string(largest_vectors, '\0')};
  iovec area{state.vectors.data(), state.vectors.size()};
  state.vectors.resize(ptrace(PTRACE_GETREGSET, thread, NT_X86_XSTATE, &area) == 0 ? area.iov_len : 0);
  ptrace(PTRACE_GETSIGMASK, thread, sizeof state.mask, &state.mask);
  return state;
}

void ThreadState::give_to(pid_t thread) const {
  set_registers(thread, registers);
  iovec area{const_cast<char*>(vectors.data()), vectors.size()};
  ptrace(PTRACE_SETREGSET, thread, NT_X86_XSTATE, &area);
  set_signal_mask(thread, mask);
}

std::optional<int> await_stop(pid_t thread, const std::function<void()>& meanwhile) {
  // The end of a main thread is reported only after those of the other traced threads, so this cannot block.
  for (useconds_t pause = 1;; pause = std::min(pause * 2, 1000U)) {
    siginfo_t info{};
    if (waitid(P_PID, thread, &info, WEXITED | WSTOPPED | WNOWAIT | WNOHANG | __WALL) != 0)
      return std::nullopt;
    int status = 0;
    if (info.si_code == CLD_TRAPPED && waitpid(thread, &status, __WALL) == thread) return status;
    if (info.si_pid != 0 || (pause == 1000 && status_field(thread, "State").starts_with('Z')))
      return std::nullopt;
    meanwhile ? meanwhile() : void(usleep(pause));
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

StoppedThreads::StoppedThreads(pid_t process) : process_(process) { stop_new_threads(); }

void StoppedThreads::stop_new_threads() {
  std::set<pid_t> tried;
  for (const auto& [thread, signal] : signals_) tried.insert(thread);
  int error = 0;
  // A thread may start another before it stops.
  for (bool found_more = true; found_more;) {
    std::vector<pid_t> seized;
    for (const pid_t thread : threads_of(process_)) {
      if (!tried.insert(thread).second) continue;
      if (ptrace(PTRACE_SEIZE, thread, nullptr, PTRACE_O_TRACESYSGOOD) == 0 &&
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

std::vector<pid_t> StoppedThreads::ids() const {
  const auto keys = std::views::keys(signals_);
  return {keys.begin(), keys.end()};
}

void StoppedThreads::add(pid_t thread) {
  if (await_stop(thread)) signals_[thread] = 0;
}

void StoppedThreads::run_briefly(std::span<const pid_t> threads) {
  for (const pid_t thread : threads) {
    let_call_restart(thread);
    ptrace(PTRACE_CONT, thread, nullptr, static_cast<long>(signals_.at(thread)));
  }
  usleep(1);
  for (const pid_t thread : threads) ptrace(PTRACE_INTERRUPT, thread, nullptr, nullptr);
  for (const pid_t thread : threads) {
    const std::optional<int> status = await_stop(thread);
    signals_[thread] = status && *status >> 16 == 0 ? WSTOPSIG(*status) : 0;
    if (status) continue;
    signals_.erase(thread);
    if (thread != process_) TEMP_FAILURE_RETRY(waitpid(thread, nullptr, __WALL));
  }
  stop_new_threads();
}

void StoppedThreads::release_all_but(pid_t kept) {
  std::erase_if(signals_, [&](const auto& entry) {
    const auto [thread, signal] = entry;
    if (thread == kept) return false;
    let_call_restart(thread);
    // One that has been killed meanwhile holds up its process's end until its tracer has collected it.
    if (ptrace(PTRACE_DETACH, thread, nullptr, static_cast<long>(signal)) != 0 && thread != process_)
      TEMP_FAILURE_RETRY(waitpid(thread, nullptr, __WALL));
    return true;
  });
}

StoppedThreads::~StoppedThreads() { release_all_but(0); }

}  // namespace retread
