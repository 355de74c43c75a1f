#include "constraints/rollback/checkpoints/janitor.h"

#include <sys/mman.h>
#include <sys/prctl.h>

#include <csignal>
#include <filesystem>

#include "common/user_error.h"
#include "constraints/rollback/checkpoints/keeper.h"

namespace retread {
namespace {

[[noreturn]] void serve_as_janitor(int lifeline, Session& session, const Janitor::Orders& orders,
                                   const std::string& recording) {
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

  recorder_part(session).recording_stopped = true;
  session.abandoned = true;
  // A CRIU that is being killed may yet create a file.
  for (int round = 0; round < 2; ++round) {
    usleep(50'000);
    std::error_code ignored;
    if (orders.keeps_recording) {
      remove_spare_checkpoints(recording);
    } else {
      std::filesystem::remove_all(recording, ignored);
    }
  }
  _exit(0);
}

}  // namespace

Janitor::Janitor(Session& session, const std::string& recording) {
  void* memory = mmap(nullptr, sizeof(Orders), PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
  if (memory == MAP_FAILED) throw_errno("map", "memory");
  orders_ = new (memory) Orders{};
  auto [reader, writer] = make_pipe();
  lifeline_ = std::move(writer);
  id_ = fork();
  if (id_ < 0) throw_errno("start", "a process");
  if (id_ == 0) serve_as_janitor(reader.get(), session, *orders_, recording);
}

Janitor::~Janitor() {
  end_child(id_);
  munmap(orders_, sizeof(Orders));
}

}  // namespace retread
