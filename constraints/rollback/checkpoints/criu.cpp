#include "constraints/rollback/checkpoints/criu.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <linux/capability.h>
#include <poll.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <sys/wait.h>

#include <filesystem>
#include <sstream>

#include "common/proc_files.h"
#include "common/temporary_folder.h"
#include "common/user_error.h"
#include "constraints/rollback/in_process/handover.h"
#include "recorder/in_process/codec.h"
#include "recorder/recording/checkpoint_files.h"
#include "recorder/recording/manifest.h"
#include "supervisor/launch/room.h"
#include "supervisor/launch/shared_session.h"

namespace retread {
namespace {

namespace fs = std::filesystem;

constexpr int criu_channel = 3;

fs::path fetched_criu_folder() { return fs::path(tool_path()).parent_path().parent_path() / "lib/retread"; }

std::string how_to_get_criu() {
  const fs::path installed = fetched_criu_folder() / "fetch-criu";
  return fmt::format("run retread as root, with CRIU 4.1 or later, which {} fetches",
                     access(installed.c_str(), X_OK) == 0 ? installed.string() : "scripts/fetch-criu");
}

// The first error says most. CRIU does without the limits that it cannot raise.
std::string complaint_in(const File& output) {
  std::string text(std::min<std::uint64_t>(size_of(output), 1U << 20U), '\0');
  text.resize(std::max<ssize_t>(pread(output.get(), text.data(), text.size(), 0), 0));
  std::istringstream lines(text);
  std::string first;
  for (std::string line; std::getline(lines, line);) {
    line.erase(line.find_last_not_of(": ") + 1);
    if (line.find("rlimit: ") != std::string::npos) continue;
    if (const std::size_t mark = line.find("Error ("); mark != std::string::npos)
      return line.substr(std::min(line.find("): ", mark), line.size() - 3) + 3);
    if (first.empty() && line.find("Warn ") == std::string::npos) first = line;
  }
  return first;
}

// CRIU's list of processes, as a protocol buffer: one process of one thread, in retread's group and session.
std::string process_tree_image(pid_t id) {
  std::array<std::uint8_t, 64> entry{};
  std::uint8_t* end = entry.data();
  for (unsigned field = 1; const pid_t value : {id, 0, getpgrp(), getsid(0), id})
    end = put_varint(put_varint(end, field++ << 3U), static_cast<std::uint64_t>(value));
  const std::array<std::uint32_t, 3> header{0x5456'4319, 0x5027'3030,
                                            static_cast<std::uint32_t>(end - entry.data())};
  return std::string(reinterpret_cast<const char*>(header.data()), sizeof header) +
         std::string(entry.data(), end);
}

// CRIU gives a process the id that it had, which may be taken by now. So it is shown images with another.
void link_renumbered(const std::string& images, const TemporaryFolder& links, pid_t id) {
  for (const std::string& name : image_names_in(images)) {
    const std::string kind = name.substr(0, name.find_last_of('-'));
    // With this one, the process would get monotonic clocks of its own, which go on from the time of the
    // dump.
    if (kind == "timens") continue;
    const bool is_per_process =
        kind == "core" || kind == "mm" || kind == "pagemap" || kind == "ids" || kind == "fs";
    const std::string link = links / (is_per_process ? fmt::format("{}-{}.img", kind, id) : name);
    if (name != "pstree.img" && symlink((fs::absolute(images) / name).c_str(), link.c_str()) != 0)
      throw_errno("create", link);
  }
  write_all(open_file(links / "pstree.img", O_WRONLY | O_CREAT | O_EXCL), process_tree_image(id),
            links.path());
}

// It says "." on its descriptor once that has become a socket.
pid_t start_trial_snapshot() {
  auto [reader, writer] = make_pipe();
  const pid_t child = fork();
  if (child < 0) throw_errno("start", "a process");
  if (child == 0) {
    setsid();
    if (chdir("/") != 0 || dup2(open(handover_placeholder, O_RDONLY), 0) != 0) _exit(1);
    close_range(1, ~0U, 0);
    for (int naps = 0; naps < 30'000 && send(0, ".", 1, MSG_NOSIGNAL) < 0 && errno == ENOTSOCK; ++naps)
      usleep(2000);
    _exit(0);
  }
  writer = File();
  char none = 0;
  TEMP_FAILURE_RETRY(read(reader.get(), &none, 1));
  return child;
}

}  // namespace

pid_t free_process_id() {
  const pid_t child = fork();
  if (child < 0) throw_errno("start", "a process");
  if (child == 0) _exit(0);
  TEMP_FAILURE_RETRY(waitpid(child, nullptr, 0));
  return child;
}

void end_child(pid_t process) {
  // One that has been collected is no longer ours to kill.
  siginfo_t info{};
  if (process <= 0 || waitid(P_PID, process, &info, WEXITED | WNOHANG | WNOWAIT | __WALL) != 0) return;
  kill(process, SIGKILL);
  TEMP_FAILURE_RETRY(waitpid(process, nullptr, __WALL));
}

CriuRun::CriuRun(const std::string& program, std::vector<std::string> arguments, ProcessSettings process)
    : action_(arguments.front()) {
  arguments.insert(arguments.begin(), program);
  arguments.insert(arguments.end(), {"--no-default-config", "--manage-cgroups=ignore"});
  const File nothing = open_file("/dev/null", O_RDONLY);
  process.descriptors = process.descriptors.value_or(std::map<int, int>());
  process.descriptors->insert({{0, nothing.get()}, {1, output_.get()}, {2, output_.get()}});
  process.core_dumps = false;
  // Those that a terminal sends are meant for the program.
  InheritedSignals signals;
  for (const int signal : {SIGINT, SIGQUIT, SIGHUP, SIGTERM, SIGTSTP, SIGUSR1, SIGUSR2})
    sigaddset(&signals.mask, signal);
  // Without hardware breakpoints, for which CRIU waits for ever where they are silent.
  id_ =
      spawn({program, arguments, {"CRIU_FAULT=130", "PATH=/usr/sbin:/usr/bin:/sbin:/bin"}}, process, signals);
}

CriuRun::~CriuRun() {
  // What it has started passes to retread when it ends.
  if (id_ != 0 && getpgid(id_) == id_ && kill(-id_, SIGKILL) == 0) {
    while (TEMP_FAILURE_RETRY(waitpid(-id_, nullptr, __WALL)) > 0) continue;
  }
  end_child(id_);
}

void CriuRun::ended(int wait_status) {
  id_ = 0;
  if (wait_status == 0) return;
  const std::string complaint = complaint_in(output_);
  throw UserError(
      fmt::format("criu {} failed: {}", action_,
                  complaint.empty() ? Ending::from_wait_status(wait_status).description() : complaint));
}

void CriuRun::wait(std::uint64_t memory, const std::function<void()>& meanwhile) {
  const File handle(static_cast<int>(syscall(SYS_pidfd_open, id_, 0)));
  int status = 0;
  while (waitpid(id_, &status, WNOHANG) == 0) {
    if (std::chrono::steady_clock::now() - started_ > patience_with_criu(memory))
      throw UserError(fmt::format("criu {} has not ended", action_));
    if (meanwhile) meanwhile();
    pollfd end{handle.get(), POLLIN, 0};
    poll(&end, 1, 100);
  }
  ended(status);
}

Criu::Criu() {
  const char* named = secure_getenv("RETREAD_CRIU");
  if (named != nullptr && *named != '\0') {
    path_ = fs::absolute(named);
    if (access(path_.c_str(), X_OK) == 0) return;
    throw UserError(fmt::format("cannot run {}, which RETREAD_CRIU names: {}", path_, error_text(errno)));
  }
  const char* search_path = secure_getenv("PATH");
  path_ = fetched_criu_folder() / "criu/criu";
  std::istringstream folders(fmt::format("{}:/usr/sbin", search_path != nullptr ? search_path : ""));
  for (std::string folder; access(path_.c_str(), X_OK) != 0; path_ = folder + "/criu") {
    if (!std::getline(folders, folder, ':')) throw UserError("CRIU is not installed", how_to_get_criu());
  }
}

Criu Criu::tried() {
  if (files_are_too_small())
    throw UserError("the limit on the size of files is too low for CRIU", "raise ulimit -f");
  Criu criu;
  const TemporaryFolder images;
  pid_t process = start_trial_snapshot();
  try {
    criu.dump(process, images.path())->wait(0);
    end_child(process);
    auto [own_end, far_end] = make_socket_pair();
    process = free_process_id();
    criu.restore(images.path(), {}, process, std::exchange(far_end, File()).get(), [] {});
    constexpr int patience_ms = 30'000;
    pollfd reply{own_end.get(), POLLIN, 0};
    if (char word = 0; poll(&reply, 1, patience_ms) != 1 || read(own_end.get(), &word, 1) != 1)
      throw UserError("a process that it has restored does not run");
  } catch (const UserError& error) {
    end_child(process);
    throw UserError(fmt::format("{} does not work here: {}", criu.path(), error.what()), how_to_get_criu());
  }
  end_child(process);
  return criu;
}

std::unique_ptr<CriuRun> Criu::dump(pid_t snapshot, const std::string& images) const {
  std::vector<std::string> arguments{"dump", "--tree", std::to_string(snapshot), "--images-dir",
                                     fs::absolute(images)};
  // Where root lacks CAP_SYS_RESOURCE, as in most containers, only a process's own user may read its limits.
  ProcessSettings process;
  process.leads_group = true;
  if (rlimit limit{}; prlimit(snapshot, RLIMIT_CPU, nullptr, &limit) != 0 && errno == EPERM) {
    const auto id_of = [snapshot](const char* field) {
      return static_cast<unsigned>(std::strtoul(status_field(snapshot, field).c_str(), nullptr, 10));
    };
    process.identity = {
        id_of("Uid"),
        id_of("Gid"),
        {CAP_CHECKPOINT_RESTORE, CAP_DAC_OVERRIDE, CAP_NET_ADMIN, CAP_SYS_ADMIN, CAP_SYS_PTRACE}};
    arguments.emplace_back("--unprivileged");
  }
  return std::make_unique<CriuRun>(path_, arguments, process);
}

void Criu::restore(const std::string& images, const std::string& scratch, pid_t id, int channel,
                   const std::function<void()>& meanwhile) const {
  const TemporaryFolder links(scratch);
  link_renumbered(images, links, id);
  const File above(fcntl(channel, F_DUPFD_CLOEXEC, criu_channel + 1));
  ProcessSettings process;
  process.leads_group = !scratch.empty();
  process.descriptors.emplace().emplace(criu_channel, above.get());
  prctl(PR_SET_CHILD_SUBREAPER, 1);
  try {
    CriuRun run(path_,
                {"restore", "--images-dir", links.path(), "--shell-job", "--restore-detached", "--inherit-fd",
                 fmt::format("fd[{}]:{}", criu_channel, handover_placeholder + 1)},
                process);
    meanwhile();
    std::error_code absent;
    const std::uint64_t memory = fs::file_size(fs::path(images) / "pages-1.img", absent);
    run.wait(absent ? 0 : memory, meanwhile);
  } catch (...) {
    end_child(id);
    throw;
  }
}

}  // namespace retread
