#include "explorer/in_process/fork_server.h"

#include <fcntl.h>
#include <sched.h>
#include <sys/prctl.h>
#include <sys/wait.h>

#include "runtime/libc_thread.h"
#include "runtime/probes/blocked_signals.h"
#include "runtime/runtime.h"

namespace retread::explorer {
namespace {

[[noreturn]] void give_up_serving(std::string_view what, long error) {
  report(MessageKind::failure, Text() << "cannot " << what << " (errno " << -error << ")");
  for (;;) kernel::call(SYS_exit_group, 1);
}

void take_streams(const RunOrders& orders) {
  for (const int stream : {0, 1, 2}) {
    Text path;
    path << "/proc/" << runtime.process.link.supervisor << "/fd/" << orders.streams[stream];
    const kernel::Descriptor file(kernel::call(SYS_open, path.c_str(), stream == 0 ? O_RDONLY : O_WRONLY));
    if (!file.valid()) give_up_serving("open the standard streams of a run", file.get());
    kernel::call(SYS_dup2, file.get(), stream);
  }
}

// Does what libc's fork does for the kernel's view of the thread.
long fork_run(int* id_word) {
  void* robust_list = nullptr;
  std::size_t size = 0;
  kernel::call(SYS_get_robust_list, 0, &robust_list, &size);
  const long server = kernel::call(SYS_getpid);
  const long child = kernel::call(SYS_clone, CLONE_CHILD_SETTID | CLONE_CHILD_CLEARTID | SIGCHLD, nullptr,
                                  nullptr, id_word, 0);
  if (child < 0) give_up_serving("start another run", child);
  if (child != 0) return child;
  kernel::call(SYS_set_robust_list, robust_list, size);
  kernel::call(SYS_prctl, PR_SET_PDEATHSIG, SIGKILL);
  if (kernel::call(SYS_getppid) != server) kernel::call(SYS_exit_group, 1);
  return 0;
}

void await_run(long run, RunOrders& orders) {
  int status = 0;
  for (long ended = 0; ended != run;) {
    ended = kernel::call(SYS_wait4, -1, &status, __WALL, nullptr);
    if (ended < 0 && ended != -EINTR) give_up_serving("wait for a run", ended);
  }
  orders.wait_status = status;
  long other = 0;
  while ((other = kernel::call(SYS_wait4, -1, nullptr, __WALL | WNOHANG, nullptr)) > 0) {
  }
  orders.left_processes = other == 0;
}

}  // namespace

bool serve_runs(RunOrders& orders) {
  if (orders.has_server.exchange(true)) return false;
  const BlockedSignals blocked;
  kernel::call(SYS_prctl, PR_SET_CHILD_SUBREAPER, 1);
  int* const id_word = libc_thread::id_word(libc_thread::self());
  for (std::uint32_t served = 0;; ++served) {
    while (orders.asked == served) {
      kernel::futex_wait(orders.asked, served, kernel::no_timeout, kernel::Sharing::processes);
    }
    const long run = fork_run(id_word);
    if (run == 0) break;
    await_run(run, orders);
    ++orders.done;
    runtime.session->mailbox.wake();
  }
  take_streams(orders);
  return true;
}

}  // namespace retread::explorer
