// Another process, as /proc and ptrace show it. Whatever is asked may find it gone, and then has no answer.
#pragma once

#include <sys/types.h>
#include <sys/user.h>

#include <functional>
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
  int protection = 0;
  bool is_shared = false;
  std::uint64_t inode = 0;
  // With MappingDetail::pages.
  bool has_own_pages = false;  // that no file holds
  bool is_unreserved = false;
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
  template <typename T>
  void put(Address address, const T& value) const {
    write(address, {reinterpret_cast<const char*>(&value), sizeof value});
  }
  // Up to the first zero byte.
  [[nodiscard]] std::string text_at(Address address) const;

 private:
  File file_;
};

enum class MappingDetail { bounds, pages };
std::vector<Mapping> mappings_of(pid_t task, MappingDetail detail = MappingDetail::bounds);
// Those that have not exited.
std::vector<pid_t> threads_of(pid_t process);
std::vector<pid_t> descendants_of(pid_t process);

// These need the thread stopped under ptrace.
std::optional<CpuRegisters> registers_of(pid_t thread);
void set_registers(pid_t thread, const CpuRegisters& registers);
void set_signal_mask(pid_t thread, std::uint64_t mask);
// Whether the stop has ended a system call that was waiting.
bool is_interrupted(const CpuRegisters& registers);

// All its registers, and its mask.
struct ThreadState {
  CpuRegisters registers{};
  std::string vectors;
  std::uint64_t mask = 0;

  static ThreadState of(pid_t thread);
  void give_to(pid_t thread) const;
};

// Waits for a traced thread's next stop, and returns its wait status. Nothing if it has ended instead; it is
// then left for its parent to collect. `meanwhile` stands in for a short sleep.
std::optional<int> await_stop(pid_t thread, const std::function<void()>& meanwhile = {});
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

  // For one that a traced thread has started with CLONE_PTRACE.
  void add(pid_t thread);
  void release_all_but(pid_t kept);
  // Lets these get a little further.
  void run_briefly(std::span<const pid_t> threads);

  [[nodiscard]] std::vector<pid_t> ids() const;
  // Each with the signal that it was about to get.
  [[nodiscard]] const std::map<pid_t, int>& all() const { return signals_; }

 private:
  void stop_new_threads();

  pid_t process_;
  std::map<pid_t, int> signals_;
};

}  // namespace retread
