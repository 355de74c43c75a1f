// Another process, as /proc and ptrace show it. Whatever is asked may find it gone, and then has no answer.
#pragma once

#include <sys/types.h>
#include <sys/user.h>

#include <map>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "common/files.h"
#include "common/proc_files.h"
#include "events/base/address.h"

namespace retread {

using CpuRegisters = user_regs_struct;

inline constexpr std::array in_hardware_order{
    &CpuRegisters::rax, &CpuRegisters::rcx, &CpuRegisters::rdx, &CpuRegisters::rbx,
    &CpuRegisters::rsp, &CpuRegisters::rbp, &CpuRegisters::rsi, &CpuRegisters::rdi,
    &CpuRegisters::r8,  &CpuRegisters::r9,  &CpuRegisters::r10, &CpuRegisters::r11,
    &CpuRegisters::r12, &CpuRegisters::r13, &CpuRegisters::r14, &CpuRegisters::r15};

struct Mapping {
  Address begin = 0;
  Address end = 0;
  std::uint64_t offset = 0;
  bool executable = false;
  std::string path;
};

class ProcessMemory {
 public:
  // It serves until the process's next execve. `task` may be any of its threads.
  explicit ProcessMemory(pid_t task);

  // These return how many bytes they moved.
  std::size_t read(Address address, std::span<char> bytes) const;
  std::size_t write(Address address, std::string_view bytes) const;

  // All zeroes where it cannot be read.
  template <typename T>
  [[nodiscard]] T get(Address address) const {
    T value{};
    read(address, {reinterpret_cast<char*>(&value), sizeof value});
    return value;
  }
  // Up to the first zero byte.
  [[nodiscard]] std::string text_at(Address address) const;

 private:
  File file_;
};

std::vector<Mapping> mappings_of(pid_t task);
// Those that have not exited.
std::vector<pid_t> threads_of(pid_t process);
std::vector<pid_t> descendants_of(pid_t process);

// These need the thread stopped under ptrace.
std::optional<CpuRegisters> registers_of(pid_t thread);
void set_registers(pid_t thread, const CpuRegisters& registers);

// Waits for a traced thread's next stop, and returns its wait status. Nothing if it has ended instead; it is
// then left for its parent to collect.
std::optional<int> await_stop(pid_t thread);
// Runs it to its next entry to or exit from a system call. It is traced with PTRACE_O_TRACESYSGOOD.
std::optional<CpuRegisters> next_syscall_stop(pid_t thread);
// The same, passing over an exit.
std::optional<CpuRegisters> next_syscall_entry(pid_t thread);

// Holds all threads of a process under ptrace. Throws a UserError if the host forbids that.
class StoppedThreads {
 public:
  explicit StoppedThreads(pid_t process);
  StoppedThreads(const StoppedThreads&) = delete;
  StoppedThreads& operator=(const StoppedThreads&) = delete;
  ~StoppedThreads();

  // Each with the signal that it was about to get.
  [[nodiscard]] const std::map<pid_t, int>& all() const { return signals_; }

 private:
  std::map<pid_t, int> signals_;
};

}  // namespace retread
