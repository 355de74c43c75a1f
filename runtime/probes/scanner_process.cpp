#include "runtime/probes/scanner_process.h"

#include <fcntl.h>
#include <sched.h>
#include <sys/wait.h>

#include <array>
#include <cerrno>
#include <csignal>
#include <memory>

#include "runtime/base/kernel.h"
#include "runtime/probes/blocked_signals.h"

namespace retread {
namespace {

struct Job {
  using Stack = std::array<std::byte, 4 * page_size>;

  alignas(16) Stack intermediate_stack{};
  alignas(16) Stack helper_stack{};
  const char* const* arguments = nullptr;
  long start_error = 0;  // a negated errno value
  int status = -1;
  std::array<char, 1024> output{};
  long output_size = 0;
};

// Runs `body` in a new process on `stack`, and returns its id once it has exited or called execve.
long run_in_shared_memory(void (*body)(Job*), Job* job, Job::Stack& stack, int exit_signal) {
  long result = SYS_clone;
  asm volatile(
      "syscall\n"
      "test %%rax, %%rax\n"
      "jnz 1f\n"
      "mov %%rdx, %%rdi\n"
      "call *%%rbx\n"
      "mov %[exit], %%eax\n"
      "mov $127, %%edi\n"
      "syscall\n"
      "1:"
      : "+a"(result)
      : "D"(long{CLONE_VM | CLONE_VFORK | exit_signal}), "S"(stack.data() + stack.size()), "d"(job),
        "b"(body), [exit] "i"(SYS_exit)
      : "rcx", "r11", "memory", "cc");
  return result;
}

void wait_for(long process, int* status) {
  while (kernel::call(SYS_wait4, process, status, __WALL, nullptr) == -EINTR) {
  }
}

void become_helper(Job* job) {
  const std::array<const char*, 1> environment{};
  job->start_error = kernel::call(SYS_execve, job->arguments[0], job->arguments, environment.data());
}

// Leaves descriptors 0 to 2 open on one memory file, and no others.
void replace_descriptors() {
  constexpr int standard_descriptors = 3;
  if (kernel::failed(kernel::call(SYS_close_range, 0, ~0U, 0))) {
    for (int number = 0; number < standard_descriptors; ++number) kernel::call(SYS_close, number);
  }
  kernel::call(SYS_memfd_create, "retread-scan", 0);
  for (int number = 1; number < standard_descriptors; ++number) kernel::call(SYS_dup2, 0, number);
}

void be_intermediate(Job* job) {
  // If the program ignores SIGCHLD, the helper's status would be thrown away.
  const std::array<std::uint64_t, 4> default_action{};
  kernel::call(SYS_rt_sigaction, SIGCHLD, default_action.data(), nullptr, sizeof(std::uint64_t));
  replace_descriptors();
  const long helper = run_in_shared_memory(become_helper, job, job->helper_stack, SIGCHLD);
  if (kernel::failed(helper)) {
    job->start_error = helper;
    return;
  }
  wait_for(helper, &job->status);
  job->output_size = kernel::call(SYS_pread64, 0, job->output.data(), job->output.size(), 0);
}

void describe_failure(const Job& job, Text& error) {
  std::string_view output(job.output.data(), job.output_size > 0 ? job.output_size : 0);
  while (output.ends_with('\n')) output.remove_suffix(1);
  if (job.start_error != 0) {
    error << "cannot start " << job.arguments[0] << " (errno " << -job.start_error << ")";
  } else if (!output.empty()) {
    error << output;
  } else if (WIFSIGNALED(job.status)) {
    error << job.arguments[0] << " was killed by signal " << WTERMSIG(job.status);
  } else {
    error << job.arguments[0] << " exited with status " << WEXITSTATUS(job.status);
  }
}

}  // namespace

bool run_unseen(const char* const* arguments, Text& error) {
  const auto job = std::make_unique<Job>();
  job->arguments = arguments;

  // The program's handlers must not run in the new processes.
  const BlockedSignals blocked;
  const long intermediate = run_in_shared_memory(be_intermediate, job.get(), job->intermediate_stack, 0);
  if (kernel::failed(intermediate)) {
    job->start_error = intermediate;
  } else {
    wait_for(intermediate, nullptr);
  }

  if (job->status != 0) describe_failure(*job, error);
  return job->status == 0;
}

}  // namespace retread
