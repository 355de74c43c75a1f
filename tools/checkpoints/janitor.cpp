#include "tools/checkpoints/janitor.h"

#include <fcntl.h>
#include <sys/mman.h>
#include <sys/prctl.h>

#include <csignal>

#include "common/user_error.h"
#include "tools/checkpoints/criu.h"

namespace retread {
namespace {

[[noreturn]] void serve_as_janitor(int lifeline, Session& session, const Janitor::Processes& processes,
                                   const std::function<void()>& remove_files) {
  // Out of reach of what is sent to retread's group, and holding none of its streams.
  sigset_t all;
  sigfillset(&all);
  sigprocmask(SIG_SETMASK, &all, nullptr);
  setsid();
  prctl(PR_SET_NAME, "retread-janitor");
  dup2(lifeline, 0);
  close_range(1, ~0U, 0);
  char none = 0;
  TEMP_FAILURE_RETRY(read(0, &none, 1));

  session.recording_stopped = true;
  for (const pid_t process :
       {processes.snapshot.load(), session.checkpointing.snapshot.load(),
        session.rollback.taken_over ? processes.failed.load() : processes.successor.load()}) {
    if (process != 0) kill(process, SIGKILL);
  }
  session.abandoned = true;
  // A CRIU that is being killed may yet create a file.
  for (int round = 0; round < 2; ++round) {
    usleep(50'000);
    remove_files();
  }
  _exit(0);
}

}  // namespace

Janitor::Janitor(Session& session, const std::function<void()>& remove_files) {
  void* memory = mmap(nullptr, sizeof(Processes), PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
  if (memory == MAP_FAILED) throw_errno("map", "memory");
  processes_ = new (memory) Processes{};
  std::array<int, 2> ends{};
  if (pipe2(ends.data(), O_CLOEXEC) != 0) throw_errno("create", "a pipe");
  const File reader(ends[0]);
  lifeline_ = File(ends[1]);
  id_ = fork();
  if (id_ < 0) throw_errno("start", "a process");
  if (id_ == 0) serve_as_janitor(reader.get(), session, *processes_, remove_files);
}

Janitor::~Janitor() {
  end_child(id_);
  munmap(processes_, sizeof(Processes));
}

}  // namespace retread
