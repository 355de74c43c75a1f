#include "supervisor/launch/process_tree.h"

#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include <filesystem>

#include "common/proc_files.h"

namespace retread {
namespace {

// Zero if the process has gone.
pid_t parent_of(pid_t process) {
  return static_cast<pid_t>(std::strtol(status_field(process, "PPid").c_str(), nullptr, 10));
}

bool has_children() {
  siginfo_t info{};
  return waitid(P_ALL, 0, &info, WEXITED | WNOHANG | WNOWAIT | __WALL) == 0;
}

}  // namespace

ProcessTree::ProcessTree() {
  strangers_ = own_children();
  prctl(PR_SET_CHILD_SUBREAPER, 1);
}

std::set<pid_t> ProcessTree::own_children() const {
  std::set<pid_t> children;
  if (!has_children()) return children;
  const pid_t self = getpid();
  for (const auto& entry : std::filesystem::directory_iterator("/proc")) {
    const auto process = static_cast<pid_t>(std::strtol(entry.path().filename().c_str(), nullptr, 10));
    if (process > 0 && !strangers_.contains(process) && parent_of(process) == self) children.insert(process);
  }
  return children;
}

void ProcessTree::note_end(pid_t process, int status) {
  if (process == first_ && !first_status_) first_status_ = status;
  strangers_.erase(process);
}

void ProcessTree::reap(const std::function<void(pid_t, int)>& ended) {
  int status = 0;
  for (pid_t process = 0; (process = waitpid(-1, &status, WNOHANG | __WALL)) > 0;) {
    note_end(process, status);
    ended(process, status);
  }
}

bool ProcessTree::empty() const { return strangers_.empty() ? !has_children() : own_children().empty(); }

void ProcessTree::end_all() {
  // Only children are killed, because their ids cannot be reused before we collect them. Each round hands us
  // the next generation.
  std::set<pid_t> children = first_status_ ? own_children() : std::set{first_};
  for (; !children.empty(); children = own_children()) {
    std::erase_if(children, [](pid_t child) { return kill(child, SIGKILL) != 0; });
    if (children.empty()) return;
    for (const pid_t child : children) {
      int status = 0;
      if (TEMP_FAILURE_RETRY(waitpid(child, &status, __WALL)) == child) note_end(child, status);
    }
  }
}

bool descends_from_retread(pid_t process) {
  while (process > 1 && process != getpid()) process = parent_of(process);
  return process == getpid();
}

}  // namespace retread
