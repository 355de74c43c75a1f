#include "constraints/guards/listener.h"

#include <fmt/core.h>

#include "common/messages.h"
#include "constraints/file/annotate.h"
#include "constraints/file/constraints_file.h"
#include "constraints/guards/refit.h"
#include "constraints/log/narration.h"
#include "supervisor/launch/room.h"

namespace retread {

Constraints with_stall_limit(Constraints constraints, const ProtectSettings& settings) {
  if (settings.stall_limit) constraints.stall_limit = std::chrono::milliseconds(*settings.stall_limit);
  return constraints;
}

Listener::Listener(const ProtectSettings& settings, Constraints constraints, SharedSession& session,
                   Protection& protection, const ControlChannel& control)
    : settings_(settings),
      constraints_(std::move(constraints)),
      session_(session),
      protection_(protection),
      check_(settings.file, constraints_),
      control_(control) {
  try_for_room("the counters are written when there is room", [this] { write_metrics(); });
  if (settings.log.empty()) return;
  try_for_room("this run has no log", [&] {
    log_.emplace(settings.log, [this](const Violation& violation) { return describe(violation); });
  });
}

void Listener::note(const Message& message) {
  if (const std::optional<ModuleNotice> notice = module_notice_in(message)) {
    paths_[notice->build_id] = notice->path.data();
    constrained_ |= constraints_.modules.contains(notice->build_id);
    if (const std::optional<UserError> error = check_.mismatch(*notice)) {
      warn_once(fmt::format("{}; it runs unprotected", error->what()));
      constrained_ = true;
    }
    if (log_) backtraces_.note(message.process, *notice);
    if (notice->is_program) work_.add(message.process);
  }
  if (const std::optional<StackPiece> piece = carried_by<StackPiece>(message))
    backtraces_.note(message.process, *piece);
  const std::optional<Violation> violation = protection_.hear(message);
  if (!violation) return;
  if (violation->outcome == Outcome::rolled_back) return desk_.expect(*violation);
  if (violation->kind == ViolationKind::protection_off)
    warn_once("protection is off, because the enforcer has no memory");
  last_process_ = message.process;
  add(*violation, backtraces_.take(message.process, violation->thread));
}

RunResult Listener::launch_with_rollback(const Program& program, LaunchSettings launching) {
  RollbackSettings rollback = settings_.rollback;
  rollback.folder_for_recording = [this] { return healer_ ? healer_->folder_for_recording() : ""; };
  rollback.expects_guard = [this] { return healer_ && healer_->expects_guard(); };
  if (settings_.heals) {
    healer_.emplace(settings_.file, [this](const std::optional<LogEntry>& cause) { take_remedy(cause); });
    rollback.on_failure = [this](const RollbackOutcome& outcome) { healer_->note_failure(outcome); };
    launching.on_child_end = [this](pid_t child, int status) { healer_->note_end(child, status); };
    launching.on_end = [this] { healer_->finish(); };
  }
  return desk_.launch(program, session_, launching, rollback);
}

void Listener::idle() {
  using namespace std::chrono_literals;
  const auto now = std::chrono::steady_clock::now();
  const std::vector<Violation> dropped = protection_.keep_budget(work_.take());
  for (const Violation& notice : dropped) add(notice);
  if (!dropped.empty()) warn_of_dropped_guards();
  for (const Violation& violation : protection_.harvest()) add(violation);
  if (healer_) healer_->look();
  if (healer_) withdraw_harmful_remedies();
  control_.serve([this](const std::string& request) { return obey(request); });
  if (now - metrics_written_ >= 1s) {
    metrics_written_ = now;
    write_metrics();
  }
  if (log_ && now - log_flushed_ >= 10min) {
    log_flushed_ = now;
    log_->flush();
  }
}

void Listener::flush() {
  try {
    for (const Violation& violation : protection_.harvest()) add(violation);
    if (log_) log_->flush();
    write_metrics();
  } catch (const UserError& error) {
    warn_once(error.what());
  }
}

void Listener::warn_of_dropped_guards() const {
  warn_once(
      fmt::format("dropped presumed guards to keep within {:g}% overhead; 'retread control {} status' and "
                  "the log have more",
                  settings_.protection.overhead.percent, getpid()));
}

void Listener::add(const Violation& violation, std::vector<LoggedPlace> backtrace) {
  counters_.add(violation);
  if (log_) log_->add(violation, last_process_, std::move(backtrace));
}

LogEntry Listener::describe(const Violation& violation) {
  return protection_.describe(violation, [this](const Site& site) {
    LoggedPlace place = LoggedPlace::of(site, constraints_);
    if (place.source.empty()) return place;
    const auto frames = symbols_.frames_at(constraints_.modules.at(site.module).path, site.offset);
    if (!frames.empty()) place.path = users_frame(frames).source.file;
    return place;
  });
}

void Listener::note_rollback(const Violation& event, int process) {
  counters_.add(event);
  if (log_) log_->add(event, process, backtraces_.take(process, event.thread));
  flush();
}

void Listener::take_remedy(const std::optional<LogEntry>& cause) {
  if (cause) {
    if (const std::string notes = reload(); !notes.empty()) say(notes.substr(0, notes.find('\n')));
    ++counters_.healed;
    desk_.rollback()->forget_failures();
    if (log_) log_->add(*cause);
    say(fmt::format("healed: {} now has a guard against a failure at {}; its recording is in {}",
                    settings_.file, where(cause->site.value()), cause->recording));
    flush();
  }
  desk_.rollback()->end_waiting_for_guards();
}

void Listener::withdraw_harmful_remedies() {
  constexpr std::uint64_t most_unresolved = 8;
  for (std::size_t index = 0; index < protection_.guards().size(); ++index) {
    const PlacedGuard& placed = protection_.guards()[index];
    if (placed.fate != Fate::in_force || !is_remedy(placed.guard, placed.facts) ||
        protection_.count_at(index, Outcome::unresolved) < most_unresolved)
      continue;
    const LogEntry entry{.outcome = Outcome::observed,
                         .kind = ViolationKind::withdrawn,
                         .site = LoggedPlace::of(placed.guard.regions.begin()->access, constraints_)};
    update_constraints_file(settings_.file, [&placed](Constraints& constraints) {
      if (constraints.guards.contains(placed.guard))
        constraints.guards.at(placed.guard).standing = Standing::allowed;
    });
    reload();
    if (log_) log_->add(entry);
    say(fmt::format("withdrew the guard at {}, because its stalls keep running out", where(*entry.site)));
  }
}

void Listener::write_metrics() {
  if (settings_.metrics.empty()) return;
  desk_.status();
  counters_.lost_messages = session_->mailbox.dropped();
  std::string text = counters_.to_prometheus(settings_.file, protection_, census());
  if (text == metrics_) return;
  replace_file(settings_.metrics, text, 0666, Durability::process_crash);
  metrics_ = std::move(text);
}

std::optional<std::string> Listener::obey(const std::string& request) {
  std::string notes;
  if (const auto* mode = std::ranges::find(enforcement_names, request); mode != enforcement_names.end()) {
    protection_.set_enforcement(static_cast<Enforcement>(mode - enforcement_names.begin()));
  } else if (request == "reload") {
    notes = reload();
  } else if (request == "checkpoint" || request == "rollback") {
    if (!desk_.serve(request)) return std::nullopt;
  } else if (request != "status") {
    throw UserError(
        fmt::format("'{}' is none of reload, off, observe, on, checkpoint, rollback and status", request));
  }
  flush();
  const Census now = census();
  return fmt::format(
      "protection   {}{}\nconstraints  {}\nshared sites {} protected, {} unprotected, {} switched off\n"
      "violations   {} stalled, {} unresolved, {} observed\n{}time lost    {:.3f} s\n{}{}",
      enforcement_names.at(static_cast<std::size_t>(protection_.enforcement())),
      now.in_force() == 0  ? ", but no guard is in force"
      : now.dropped() != 0 ? ", but some guards have been dropped"
                           : "",
      printable(settings_.file), now.protected_sites, now.unprotected_sites, now.switched_off_sites,
      counters_.count(Outcome::stalled), counters_.count(Outcome::unresolved),
      counters_.count(Outcome::observed), now.describe(),
      std::chrono::duration<double>(protection_.time_lost()).count(), desk_.status(), notes);
}

std::string Listener::reload() {
  std::string notes;
  try {
    const Constraints constraints = with_stall_limit(load_constraints(settings_.file), settings_);
    const auto is_known = [this](const auto& entry) {
      return constraints_.modules.contains(entry.first) || paths_.contains(entry.first);
    };
    if (!constraints.sites.empty() && std::ranges::none_of(constraints.modules, is_known))
      throw UserError("it was learned from another build than the one that is running");
    if (protection_.reload(constraints, [this] { prepare_images(session_, paths_); })) {
      for (const std::string& problem : refit_all(settings_.process.value_or(getpid()), session_))
        notes += fmt::format("needs a restart: {}\n", printable(problem));
    }
    constraints_.merge(constraints);
  } catch (const UserError& error) {
    ++counters_.failed_reloads;
    throw error.within(
        fmt::format("{} was not reloaded, and the old constraints stay in force", settings_.file));
  }
  ++counters_.reloads;
  return notes;
}

}  // namespace retread
