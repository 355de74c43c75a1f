#include "constraints/learning/server_runs.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <sys/wait.h>

#include <cstring>
#include <filesystem>
#include <fstream>
#include <iterator>
#include <set>
#include <sstream>

#include "common/messages.h"
#include "common/user_error.h"
#include "supervisor/launch/shared_session.h"

namespace retread {
namespace {

using ServerClock = std::chrono::steady_clock;

constexpr std::chrono::seconds time_to_listen{120};
constexpr std::chrono::seconds time_to_stop{30};
constexpr std::chrono::seconds time_to_outlive_server{5};
// The client may have told the server to quit.
constexpr std::chrono::milliseconds time_to_quit_unasked{100};

// The launcher collects every child, so the status comes through a file.
constexpr const char* client_script =
    "exec 3>&1 >&2; until /bin/sh -c \"$1\" >/dev/null 2>&1 3>&-; do sleep 0.1; done; /bin/sh -c \"$2\" "
    "3>&-; echo $? >&3";

bool listens(pid_t process) {
  namespace fs = std::filesystem;
  struct Table {
    const char* name;
    std::size_t state_column;
    std::string_view listening;
    std::size_t inode_column;
  };
  const fs::path folder = fmt::format("/proc/{}", process);
  std::set<std::string> open;
  std::error_code error;
  for (fs::directory_iterator entry(folder / "fd", error); !error && entry != fs::directory_iterator();
       entry.increment(error)) {
    std::error_code closed;
    open.insert(fs::read_symlink(*entry, closed));
  }
  for (const Table& table : {Table{"tcp", 3, "0A", 9},
                             {"tcp6", 3, "0A", 9},
                             {"udp", 3, "07", 9},
                             {"udp6", 3, "07", 9},
                             {"unix", 3, "00010000", 6}}) {
    std::ifstream sockets(folder / "net" / table.name);
    for (std::string line; std::getline(sockets, line);) {
      std::istringstream words(line);
      const std::vector<std::string> columns(std::istream_iterator<std::string>(words), {});
      if (columns.size() > table.inode_column && columns[table.state_column] == table.listening &&
          open.contains("socket:[" + columns[table.inode_column] + "]")) {
        return true;
      }
    }
  }
  return false;
}

std::string written_to(const File& file) {
  constexpr std::uint64_t most = 400;
  const std::uint64_t size = size_of(file);
  std::string text(std::min(size, most), '\0');
  text.resize(std::max<ssize_t>(
      0, pread(file.get(), text.data(), text.size(), static_cast<off_t>(size - text.size()))));
  while (text.ends_with('\n')) text.pop_back();
  return text.substr(text.rfind('\n') + 1);
}

class ServerRun {
 public:
  ServerRun(const Program& program, const LaunchSettings& launching, const ServerSettings& settings)
      : program_(program), launching_(launching), settings_(settings) {}

  ServerResult run(SharedSession& session) {
    LaunchSettings launching = launching_;
    launching.custody = Custody::all_processes;
    launching.on_message = [this](const Message& message) {
      if (module_notice_in(message) && std::ranges::count(processes_, message.process) == 0)
        processes_.push_back(message.process);
      if (launching_.on_message) launching_.on_message(message);
    };
    launching.should_end = [this] { return advance() || (launching_.should_end && launching_.should_end()); };
    RunResult result = launch(program_, session, launching);
    result.ended_on_request &= !left_over_;
    return {result, judge(result)};
  }

 private:
  enum class Phase : std::uint8_t { starting, serving, served, stopping };

  void enter(Phase phase) {
    phase_ = phase;
    since_ = ServerClock::now();
  }

  // Returns whether to end all that still runs.
  bool advance() {
    std::erase_if(processes_, [](pid_t process) { return kill(process, 0) != 0; });
    const ServerClock::time_point now = ServerClock::now();
    if (!processes_.empty() || phase_ == Phase::starting) server_last_seen_ = now;
    left_over_ = now - server_last_seen_ > time_to_outlive_server;
    if (phase_ == Phase::starting) {
      start_client_if_ready();
    } else if (phase_ == Phase::serving && size_of(client_status_) != 0) {
      enter(Phase::served);
    } else if (phase_ == Phase::served && now - since_ > time_to_quit_unasked) {
      const auto server = std::ranges::find_if(processes_, listens);
      if (!processes_.empty())
        kill(server != processes_.end() ? *server : processes_.front(), settings_.stop_signal);
      enter(Phase::stopping);
    } else if (phase_ == Phase::stopping && now - since_ > time_to_stop && !processes_.empty()) {
      throw UserError(fmt::format("{} still runs {} s after SIG{}", program_.path, time_to_stop.count(),
                                  sigabbrev_np(settings_.stop_signal)),
                      "name the signal that stops it with --stop-signal, or let the client tell it to quit");
    }
    return left_over_;
  }

  void start_client_if_ready() {
    if (settings_.ready.empty() ? std::ranges::none_of(processes_, listens) : processes_.empty()) {
      if (ServerClock::now() - since_ < time_to_listen) return;
      throw UserError(
          fmt::format("{} listens on no socket after {} s", program_.path, time_to_listen.count()),
          "give a command that says when it is ready with --ready");
    }
    const File no_input = open_file("/dev/null", O_RDONLY);
    ProcessSettings process;
    process.input = no_input.get();
    process.output = client_status_.get();
    process.errors = client_output_.get();
    Program shell{"/bin/sh",
                  {"sh", "-c", client_script, "sh", settings_.ready.empty() ? "true" : settings_.ready,
                   settings_.client},
                  {}};
    for (char** variable = environ; *variable != nullptr; ++variable)
      shell.environment.emplace_back(*variable);
    spawn(shell, process, {});
    enter(Phase::serving);
  }

  [[nodiscard]] std::optional<std::string> judge(const RunResult& result) const {
    const bool obeyed =
        phase_ == Phase::stopping && result.exit_status() == exit_status_for_signal(settings_.stop_signal);
    if ((result.wait_status != 0 && !obeyed) || result.timed_out) return std::nullopt;
    const std::string status = written_to(client_status_);
    if (status == "0") return "";
    if (status.empty()) return "the server ended before its client had done";
    const std::string output = written_to(client_output_);
    return fmt::format("the client exited with status {}{}", status, output.empty() ? "" : ": " + output);
  }

  const Program& program_;
  const LaunchSettings& launching_;
  const ServerSettings& settings_;
  File client_status_ = memory_file("retread-client-status");
  File client_output_ = memory_file("retread-client-output");
  std::vector<pid_t> processes_;  // the server's that still run, oldest first
  Phase phase_ = Phase::starting;
  ServerClock::time_point since_ = ServerClock::now();
  ServerClock::time_point server_last_seen_ = since_;
  bool left_over_ = false;
};

}  // namespace

ServerResult launch_server(const Program& program, SharedSession& session, const LaunchSettings& launching,
                           const ServerSettings& server) {
  return server.client.empty() ? ServerResult{launch(program, session, launching), std::nullopt}
                               : ServerRun(program, launching, server).run(session);
}

}  // namespace retread
