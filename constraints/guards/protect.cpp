#include "constraints/guards/protect.h"

#include <fmt/core.h>

#include "common/messages.h"
#include "constraints/file/constraints_file.h"
#include "constraints/guards/attachment.h"
#include "constraints/guards/listener.h"

namespace retread {
namespace {

std::optional<Criu> working_criu(bool required) {
  try {
    return Criu::tried();
  } catch (const UserError& error) {
    if (required) throw error.within("cannot use --rollback criu");
    say(fmt::format("using --rollback restart, because {}", error.what()));
    return std::nullopt;
  }
}

Program program_in(pid_t process) {
  std::error_code error;
  const std::string path = std::filesystem::read_symlink(fmt::format("/proc/{}/exe", process), error);
  if (error)
    throw UserError(error == std::errc::no_such_file_or_directory ? "there is no such process"
                                                                  : error.message());
  if (path.ends_with(" (deleted)"))
    throw UserError("its program has been replaced since it started", "restart it");
  return {path, {path}, {}};
}

// Nothing is loaded into a process for which the file has nothing.
void check_modules_of(pid_t process, const Constraints& constraints, const std::string& file) {
  std::set<std::string> guarded;
  for (const auto& [site, facts] : constraints.sites)
    guarded.insert(constraints.modules.at(site.module).file_name());
  for (const Mapping& mapping : mappings_of(process)) {
    if (guarded.contains(std::filesystem::path(mapping.path).filename())) return;
  }
  throw UserError(fmt::format("{} has no guard for its program or its libraries", file));
}

// Until the process ends, or retread is told to.
void stay_attached(pid_t process, SharedSession& session, Protection& protection, Listener& listener,
                   std::chrono::milliseconds interval) {
  sigset_t ending;
  sigemptyset(&ending);
  for (const int signal : {SIGINT, SIGTERM, SIGHUP, SIGQUIT, SIGPIPE}) sigaddset(&ending, signal);
  // None must come while a thread is borrowed.
  sigprocmask(SIG_BLOCK, &ending, nullptr);
  const auto listen = [&] {
    for (Message message{}; session.take(message);) {
      if (message.kind == MessageKind::warning) warn_once(message.text());
      listener.note(message);
    }
  };
  Attachment attachment(process, session);
  do {
    listen();
    prepare_images(session, listener.modules(), true);
  } while (!attachment.put_in());
  say(fmt::format("process {} is under {}", process, counted(listener.census().in_force(), "guard")));
  const timespec pause = kernel::to_timespec(std::chrono::nanoseconds(interval).count());
  while (!attachment.has_ended() && sigtimedwait(&ending, nullptr, &pause) < 0) {
    try {
      listen();
      listener.idle();
    } catch (const std::exception& error) {
      warn_once(error.what());
    }
  }
  protection.set_enforcement(Enforcement::off);
  attachment.take_out();
  listen();
}

int run_protected(const std::vector<std::string>& command, ProtectSettings settings) {
  // Before the slow steps, so that an early request waits for its answer.
  const ControlChannel control;
  const Program program = settings.process ? program_in(*settings.process) : find_program(command);
  if (settings.heals) update_constraints_file(settings.file, [](Constraints&) {});
  const Constraints constraints = with_stall_limit(load_constraints_for(program, settings.file), settings);
  if (settings.process) check_modules_of(*settings.process, constraints, settings.file);
  if (settings.rolls_back && settings.wants_criu) settings.rollback.criu = working_criu(settings.needs_criu);
  SharedSession session(settings.rolls_back ? Activity::record : Activity::run);
  ProtectionSettings protecting = settings.protection;
  protecting.stall_limit = constraints.stall_limit;
  Protection protection(session, place_guards(constraints, protecting.overhead), protecting);
  Listener listener(settings, constraints, session, protection, control);
  const Census census = listener.census();
  if (census.dropped() != 0) listener.warn_of_dropped_guards();
  if (census.in_force() + census.dropped() == 0 && !settings.rolls_back)
    say(fmt::format("{} has no guard to enforce: training has left no window untested", settings.file));
  LaunchSettings launching;
  // A guard that the program cannot afford must go before it has cost much.
  if (census.presumed != 0) launching.idle_interval = std::chrono::milliseconds(10);
  if (settings.process) {
    stay_attached(*settings.process, session, protection, listener, launching.idle_interval);
    listener.flush();
    return 0;
  }
  launching.on_message = [&listener](const Message& message) { listener.note(message); };
  launching.on_idle = [&listener] { listener.idle(); };

  const RunResult result = settings.rolls_back ? listener.launch_with_rollback(program, launching)
                                               : launch(program, session, launching);

  listener.flush();
  if (result.runtime_started && !result.outlived && !constraints.sites.empty() &&
      !listener.saw_constrained_module()) {
    warn_once(fmt::format("nothing was protected: the command ran no build that {} was learned from",
                          settings.file));
  }
  return result.exit_status();
}

}  // namespace

int protect(const std::vector<std::string>& command, const ProtectSettings& settings) {
  try {
    return run_protected(command, settings);
  } catch (const UserError& error) {
    if (!settings.process) throw;
    throw error.within(fmt::format("cannot protect process {}", *settings.process));
  }
}

}  // namespace retread
