// Runs a command, and kills it just before the Nth system call by which its main thread may change a file.
//   kill_at N CMD [ARG...]
// Exits as a shell would report the command's end.
#include <fcntl.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/ptrace.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

static int is_about_to_change_a_file(pid_t process) {
  struct __ptrace_syscall_info call;
  if (ptrace(PTRACE_GET_SYSCALL_INFO, process, sizeof call, &call) <= 0) return 0;
  if (call.op != PTRACE_SYSCALL_INFO_ENTRY) return 0;
  switch (call.entry.nr) {
    case SYS_openat:
      return (call.entry.args[2] & (O_CREAT | O_TRUNC)) != 0;
    case SYS_write:
    case SYS_writev:
    case SYS_pwrite64:
      return call.entry.args[0] > STDERR_FILENO;
    case SYS_ftruncate:
    case SYS_fsync:
    case SYS_link:
    case SYS_rename:
    case SYS_renameat:
    case SYS_renameat2:
    case SYS_unlink:
    case SYS_exit_group:
      return 1;
    default:
      return 0;
  }
}

int main(int argc, char** argv) {
  if (argc < 3) return 2;
  long calls_left = strtol(argv[1], NULL, 10);
  const pid_t process = fork();
  if (process == 0) {
    // LeakSanitizer needs ptrace for itself.
    setenv("LSAN_OPTIONS", "detect_leaks=0", 1);
    if (ptrace(PTRACE_TRACEME, 0, 0, 0) == 0) execv(argv[2], argv + 2);
    _exit(127);
  }
  int status = 0;
  while (waitpid(process, &status, 0) == process && WIFSTOPPED(status)) {
    const int signal = WSTOPSIG(status);
    if (signal == SIGTRAP) ptrace(PTRACE_SETOPTIONS, process, 0, PTRACE_O_TRACESYSGOOD | PTRACE_O_EXITKILL);
    if (is_about_to_change_a_file(process) && --calls_left == 0) kill(process, SIGKILL);
    ptrace(PTRACE_SYSCALL, process, 0, (signal & 0x7f) == SIGTRAP ? 0 : signal);
  }
  return WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status);
}
