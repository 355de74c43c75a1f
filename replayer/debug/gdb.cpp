// Three processes take part: one supervises the replay, gdb has the terminal, and this one traces the
// program and answers gdb.
#include <fcntl.h>
#include <fmt/core.h>
#include <poll.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <sys/wait.h>

#include <filesystem>
#include <future>

#include "common/messages.h"
#include "recorder/in_process/log_reader.h"
#include "replayer/debug/child.h"
#include "replayer/debug/debuggers.h"
#include "replayer/debug/gdb_server.h"
#include "replayer/in_process/replay_part.h"
#include "runtime/signals/actions.h"
#include "supervisor/launch/launch.h"

namespace retread {
namespace {

// The first that a signal killed, or else the one that did most.
std::uint32_t process_of_interest(const std::vector<Chunk>& index) {
  std::map<std::uint32_t, std::uint64_t> events;
  for (const Chunk& chunk : index) {
    LogReader reader({&chunk, 1});
    for (LoggedEvent event; reader.next(event); ++events[chunk.process]) {
      const auto handler =
          event.kind == EventKind::signal ? find_item(event.payload, ItemKind::handler) : std::nullopt;
      const bool crash = event.object == SIGABRT ||
                         (mask_of(static_cast<int>((event.object - 1) % 64) + 1) & asynchronous_signals) == 0;
      if (handler && handler->first == SignalAction::default_action && crash) return chunk.process;
    }
  }
  return events.empty()
             ? 0
             : std::ranges::max_element(events, {}, [](const auto& entry) { return entry.second; })->first;
}

void ask_for_debugging(const Recording& recording, const GdbSettings& settings, Debugging& debugging) {
  const std::vector<Chunk> index = index_chunks(recording.events());
  debugging.wanted = true;
  debugging.process =
      settings.process ? static_cast<std::uint32_t>(*settings.process) : process_of_interest(index);
  const std::string way_out = "'retread show' lists the processes and threads, with their numbers of events";
  if (std::ranges::find(index, debugging.process, &Chunk::process) == index.end())
    throw UserError(fmt::format("it has no process {}", debugging.process), way_out);
  if (!settings.stop_event) return;
  std::tie(debugging.stop_thread, debugging.stop_event) = *settings.stop_event;
  std::uint64_t count = 0;
  std::uint64_t before_start = 0;
  LogReader reader(chunks_of(index, debugging.process, debugging.stop_thread));
  for (LoggedEvent event; reader.next(event); ++count) {
    if (count == before_start && (event.kind == EventKind::start || event.kind == EventKind::module))
      ++before_start;
  }
  if (count == 0 || debugging.stop_event > count) {
    throw UserError(fmt::format("thread {} of process {} has {}", number_of(debugging.stop_thread),
                                debugging.process, counted(count, "event")),
                    way_out);
  }
  debugging.stop_event = std::max(debugging.stop_event, before_start + 1);
}

// In a session of its own, out of reach of the Ctrl-C that is meant for gdb.
pid_t start_replay(const Recording& recording, const Schedule& schedule, SharedSession& session) {
  const pid_t child = fork();
  if (child < 0) throw_errno("start", "the replay");
  if (child != 0) return child;
  setsid();
  prctl(PR_SET_PDEATHSIG, SIGTERM);
  int status = static_cast<int>(FailureStatus::own);
  try {
    const int recorded = replay_once(recording, schedule, session, {{}, std::chrono::seconds(UINT32_MAX)});
    require_whole_run(recording, *session);
    status = recorded;
  } catch (const Diverged& divergence) {
    if (replay_part(*session).debugging.wanted) say(std::string("the replay diverged: ") + divergence.what());
  } catch (const std::exception& error) {
    say(error.what());
  } catch (const Interrupted&) {
    // gdb has quit.
  }
  _exit(status);
}

bool has_ended(pid_t child) {
  siginfo_t info{};
  return waitid(P_PID, child, &info, WEXITED | WNOHANG | WNOWAIT) != 0 || info.si_pid != 0;
}

File listen_at(const std::string& path) {
  sockaddr_un address{.sun_family = AF_UNIX, .sun_path = {}};
  if (path.size() >= sizeof address.sun_path)
    throw UserError("the path " + path + " is too long for a socket", "set TMPDIR to a shorter one");
  path.copy(address.sun_path, path.size());
  File listener(socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0));
  if (bind(listener.get(), reinterpret_cast<sockaddr*>(&address), sizeof address) != 0 ||
      listen(listener.get(), 1) != 0)
    throw_errno("listen at", path);
  return listener;
}

std::vector<std::string> gdb_command(const Recording& recording, const GdbSettings& settings, pid_t process,
                                     const TemporaryFolder& folder) {
  // gdb finds the libraries of a pack by their names.
  std::string libraries;
  for (const RecordedModule& module : recording.manifest().modules) {
    if (!recording.holds_files()) break;
    std::error_code taken;
    std::filesystem::create_symlink(module.path,
                                    folder / std::filesystem::path(module.path).filename().string(), taken);
    libraries = fmt::format("set sysroot {0}\nset solib-search-path {0}\n", folder.path());
  }
  const std::string script = folder / "commands";
  constexpr std::string_view commands = R"(set sysroot /
{}set can-use-hw-watchpoints 0
set remotetimeout 60
with confirm off -- define run
  continue
end
pipe skip -gfile */runtime/wrappers/* | cat >/dev/null
pipe target remote {} | cat >/dev/null
{}
)";
  const bool runs = settings.stop_event || settings.runs_to_failure;
  replace_file(script,
               fmt::format(commands, libraries, folder / "socket",
                           runs ? "continue"
                                : "echo The replay is at its start. Set breakpoints, then 'continue'.\\n"),
               S_IRUSR | S_IWUSR, Durability::process_crash);
  std::vector<std::string> command{
      "gdb", "-q", "-se", std::filesystem::read_symlink(fmt::format("/proc/{}/exe", process)), "-x", script};
  command.insert(command.end(), settings.gdb_arguments.begin(), settings.gdb_arguments.end());
  return command;
}

DebuggingEnd serve(const File& listener, pid_t gdb, Session& session) {
  constexpr int interval_ms = 100;
  for (pollfd waiting{listener.get(), POLLIN, 0}; poll(&waiting, 1, interval_ms) <= 0;) {
    if (has_ended(gdb)) return DebuggingEnd::abandoned;
  }
  PacketStream stream(File(accept4(listener.get(), nullptr, nullptr, SOCK_CLOEXEC)));
  Debuggee debuggee(session);
  const DebuggingEnd end = serve_gdb(stream, debuggee);
  replay_part(session).debugging.attached = 0;
  // The process is about to be killed, which is no divergence.
  if (end == DebuggingEnd::abandoned) replay_part(session).debugging.wanted = false;
  return end;
}

}  // namespace

void require_gdb() {
  const pid_t gdb = start_tool({"gdb", "--version"}, open_file("/dev/null", O_WRONLY).get());
  if (gdb < 0 || await_tool(gdb) != 0) throw UserError("cannot run gdb", "install it: apt-get install gdb");
}

int replay_under_gdb(const Recording& recording, const Schedule& schedule, const GdbSettings& settings) {
  SharedSession session(Activity::replay);
  Debugging& debugging = replay_part(*session).debugging;
  ask_for_debugging(recording, settings, debugging);
  const TemporaryFolder folder;
  const File listener = listen_at(folder / "socket");
  const pid_t replay = start_replay(recording, schedule, session);
  while (debugging.process_id == 0) {
    if (has_ended(replay)) return await_tool(replay);
    kernel::futex_wait(debugging.process_id, 0, kernel::nanoseconds_per_second / 10,
                       kernel::Sharing::processes);
  }

  const pid_t gdb =
      start_tool(gdb_command(recording, settings, static_cast<pid_t>(debugging.process_id), folder));
  static_cast<void>(std::signal(SIGINT, SIG_IGN));
  // When its tracing thread ends, the process is killed.
  auto served = std::async(std::launch::async, [&] { return serve(listener, gdb, *session); });
  served.wait();
  const int gdb_status = await_tool(gdb);
  const auto end_replay = [replay] {
    kill(replay, SIGTERM);
    await_tool(replay);
  };
  try {
    if (served.get() != DebuggingEnd::abandoned) return await_tool(replay);
  } catch (const UserError&) {
    end_replay();
    throw;
  }
  end_replay();
  return gdb_status;
}

}  // namespace retread
