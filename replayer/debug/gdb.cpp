// Three processes take part: one supervises the replay, gdb has the terminal, and this one traces the
// program and answers gdb.
#include <fcntl.h>
#include <fmt/core.h>

#include <filesystem>

#include "common/messages.h"
#include "recorder/in_process/log_reader.h"
#include "recorder/in_process/packed_name.h"
#include "replayer/debug/child.h"
#include "replayer/debug/debuggers.h"
#include "replayer/debug/gdb_server.h"
#include "replayer/debug/listener.h"
#include "runtime/signals/actions.h"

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

// Throws a UserError if the recording lacks it, or the event to stop at.
std::uint32_t process_to_debug(const Recording& recording, const GdbSettings& settings) {
  const std::vector<Chunk> index = index_chunks(recording.events());
  const auto process =
      settings.process ? static_cast<std::uint32_t>(*settings.process) : process_of_interest(index);
  const std::string way_out = "'retread show' lists the processes and threads, with their numbers of events";
  if (std::ranges::find(index, process, &Chunk::process) == index.end())
    throw UserError(fmt::format("it has no process {}", process), way_out);
  const std::optional<Destination> destination = Destination::parse(settings.stop_at);
  if (!destination) return process;
  std::uint64_t count = 0;
  LogReader reader(chunks_of(index, process, destination->thread));
  for (LoggedEvent event; reader.next(event);) ++count;
  if (count == 0 || destination->event > count) {
    throw UserError(fmt::format("thread {} of process {} has {}", number_of(destination->thread), process,
                                counted(count, "event")),
                    way_out);
  }
  return process;
}

constexpr std::string_view gdb_commands = R"(set sysroot /
{}set remotetimeout 60
set unwindonsignal on
define when
  monitor when
end
document when
Say where in the recording the replay stands.
end
define mark
  if $argc == 0
    monitor mark
  else
    monitor mark $arg0
  end
end
document mark
Remember this place in the recording, for 'goto'.
Usage: mark [NAME]
end
define goto
  if $_thread == 0
    starti
  end
  monitor goto $arg0
  continue
  pipe sharedlibrary | cat >/dev/null
end
document goto
Go to a place in the recording, passing all breakpoints.
Usage: goto MARK|THREAD:EVENT|start|end
end
pipe skip -gfile */runtime/wrappers/* | cat >/dev/null
pipe target extended-remote {} | cat >/dev/null
{}
)";

std::vector<std::string> gdb_command(const Recording& recording, const GdbSettings& settings,
                                     const std::string& program, const TemporaryFolder& folder) {
  // gdb finds the libraries of a pack by their names.
  std::string libraries;
  for (const RecordedModule& module : recording.manifest().modules) {
    if (!recording.holds_files()) break;
    std::error_code taken;
    std::filesystem::create_symlink(module.path,
                                    folder / std::filesystem::path(module.path).filename().string(), taken);
    libraries = fmt::format("set sysroot {0}\nset solib-search-path {0}\n", folder.path());
  }
  if (recording.holds_files()) {
    // It looks below its sysroot for a program that the replay goes on to.
    const std::filesystem::path unpacked = std::filesystem::absolute(recording.files_folder());
    const std::filesystem::path mirror = std::filesystem::path(folder.path()) / unpacked.relative_path();
    std::error_code ignored;
    std::filesystem::create_symlink(
        runtime_library_path(), folder / std::filesystem::path(runtime_library_path()).filename().string(),
        ignored);
    std::filesystem::create_directories(mirror, ignored);
    std::filesystem::create_directory_symlink(unpacked / packed_files_folder, mirror / packed_files_folder,
                                              ignored);
  }
  const std::string script = folder / "commands";
  replace_file(script,
               fmt::format(gdb_commands, libraries, folder / "socket",
                           settings.stop_at.empty()
                               ? "echo The replay is at its start. Set breakpoints, then 'continue'.\\n"
                               : "continue\npipe sharedlibrary | cat >/dev/null"),
               S_IRUSR | S_IWUSR, Durability::process_crash);
  std::vector<std::string> command{"gdb", "-q", "-se", program, "-x", script};
  command.insert(command.end(), settings.gdb_arguments.begin(), settings.gdb_arguments.end());
  return command;
}

class DebuggingSession {
 public:
  DebuggingSession(const Recording& recording, const Schedule& schedule, const GdbSettings& settings,
                   std::uint32_t process)
      : recording_(recording),
        settings_(settings),
        debuggee_(recording, schedule, {process, Ticking::checks_writes, settings.snapshot_memory, [this] {
                                          return stream_ && stream_->take_interrupt();
                                        }}) {
    if (!settings.stop_at.empty() && settings.stop_at != "failure") debuggee_.aim_at(settings.stop_at);
  }

  int with_own_gdb() {
    const TemporaryFolder folder;
    const File listener = listen_at(folder / "socket");
    const pid_t gdb = start_tool(
        gdb_command(recording_, settings_, debuggee_.cursor().view().runtime().program_path(), folder));
    static_cast<void>(std::signal(SIGINT, SIG_IGN));
    try {
      serve(accept_debugger(listener, [gdb] { return has_ended(gdb); }),
            {Halt::Kind::step, debuggee_.cursor().sight().thread});
      const std::optional<int> status = debuggee_.end();
      return status.value_or(await_tool(gdb));
    } catch (...) {
      stream_.reset();
      await_tool(gdb);
      throw;
    }
  }

  int on_port(const File& listener, std::uint16_t port) {
    Halt first{Halt::Kind::step, debuggee_.cursor().sight().thread};
    if (!settings_.stop_at.empty()) {
      do {
        first = debuggee_.resume({});
      } while (first.kind == Halt::Kind::new_process);
    }
    std::fputs(debuggee_.take_messages().c_str(), stderr);
    say(fmt::format("waiting for gdb: target extended-remote 127.0.0.1:{}", port));
    serve(accept_debugger(listener, [] { return false; }), first);
    return debuggee_.end().value_or(0);
  }

 private:
  void serve(std::optional<File> connection, const Halt& first) {
    if (!connection) return;
    serve_gdb(stream_.emplace(std::move(*connection)), debuggee_, recording_, first);
    stream_.reset();
  }

  const Recording& recording_;
  const GdbSettings& settings_;
  std::optional<PacketStream> stream_;
  Debuggee debuggee_;
};

}  // namespace

void require_gdb() {
  const pid_t gdb = start_tool({"gdb", "--version"}, open_file("/dev/null", O_WRONLY).get());
  if (gdb < 0 || await_tool(gdb) != 0) throw UserError("cannot run gdb", "install it: apt-get install gdb");
}

bool is_place_to_stop(std::string_view text) {
  return text == "failure" || text == "end" || Destination::parse(text);
}

int replay_under_gdb(const Recording& recording, const SearchSettings& searching,
                     const GdbSettings& settings) {
  auto port = static_cast<std::uint16_t>(settings.port.value_or(0));
  const File listener = settings.port ? listen_on_port(port) : File();
  const std::uint32_t process = process_to_debug(recording, settings);
  SearchSettings with_ticks = searching;
  with_ticks.for_debugger = true;
  const Schedule schedule = schedule_for_debugging(recording, with_ticks);
  try {
    DebuggingSession session(recording, schedule, settings, process);
    return settings.port ? session.on_port(listener, port) : session.with_own_gdb();
  } catch (const ReplayEnded& ended) {
    return ended.status;
  }
}

}  // namespace retread
