#include <fmt/core.h>

#include <cstring>
#include <filesystem>

#include "common/messages.h"
#include "constraints/file/constraints_file.h"
#include "constraints/file/planner.h"
#include "constraints/file/violation_log.h"
#include "tools/constraints/build_check.h"
#include "tools/constraints/commands.h"
#include "tools/launch.h"

namespace retread {
namespace {

struct ProtectSettings {
  std::string file;
  std::string log;
  bool observe_only = false;
};

// Hears the program's messages. Nothing that goes wrong here may disturb the program.
class Listener {
 public:
  Listener(const ProtectSettings& settings, const Constraints& constraints, const Plan& plan)
      : constraints_(constraints), check_(settings.file, constraints) {
    if (!settings.log.empty()) log_.emplace(settings.log, constraints, plan);
  }

  void note(const Message& message) {
    if (const std::optional<ModuleNotice> notice = module_notice_in(message)) {
      constrained_ |= constraints_.modules.contains(notice->build_id);
      if (const std::optional<UserError> error = check_.mismatch(*notice)) {
        warn_once(fmt::format("{}; it runs unprotected", error->what()));
        constrained_ = true;
      }
    }
    if (message.kind != MessageKind::observer || message.size != sizeof(Violation)) return;
    Violation violation;
    std::memcpy(&violation, message.bytes.data(), sizeof violation);
    if (violation.kind == ViolationKind::protection_off) {
      warn_once("protection is off, because the enforcer has run out of memory or table space");
    }
    with_log([&](ViolationLog& log) { log.add(violation, message.process); });
  }

  void finish() {
    with_log([](ViolationLog& log) { log.flush(); });
  }
  [[nodiscard]] bool saw_constrained_module() const { return constrained_; }

 private:
  template <typename Use>
  void with_log(Use use) {
    try {
      if (log_) use(*log_);
    } catch (const UserError& error) {
      warn_once(error.what());
    }
  }

  const Constraints& constraints_;
  BuildCheck check_;
  std::optional<ViolationLog> log_;
  bool constrained_ = false;
};

int protect(const Program& program, const Constraints& constraints, const ProtectSettings& settings) {
  if (!BuildCheck(settings.file, constraints).check(program)) {
    const auto learned = std::ranges::max_element(constraints.modules, {},
                                                  [](const auto& entry) { return entry.second.is_program; });
    throw UserError(fmt::format("{} is not the binary that {} was learned from ({}): the build id differs",
                                program.path, settings.file, learned->second.path),
                    "learn constraints for this program");
  }
  const PlanImage image(constraints, settings.observe_only);
  SharedSession session(Activity::run);
  session->watcher = Watcher::enforcer;
  session.set_sparse_sites(image.probes());
  session.set_attachment(image.bytes());
  Listener listener(settings, constraints, image.plan());
  LaunchSettings launching;
  launching.on_message = [&listener](const Message& message) { listener.note(message); };

  const RunResult result = launch(program, session, launching);

  listener.finish();
  if (result.runtime_started && !result.outlived && !constraints.sites.empty() &&
      !listener.saw_constrained_module()) {
    warn_once(fmt::format("nothing was protected: the command ran no build that {} was learned from",
                          settings.file));
  }
  return result.exit_status();
}

}  // namespace

int run_protect(Arguments arguments) {
  Options options({.command = "protect",
                   .usages = {"-c FILE [--log FILE] [OPTION...] -- CMD [ARG...]"},
                   .description =
                       "Runs CMD, and stalls any thread that is about to leave the interleavings in FILE.\n"
                       "Exits with CMD's status, or 128+N if signal N killed it.",
                   .example = "retread protect -c server.constraints --log violations.jsonl -- ./server"});
  ProtectSettings settings;
  std::string rollback = "auto";
  std::optional<std::uint64_t> stall_limit;
  options.text("constraints,c", "FILE", settings.file, "the constraints, from 'retread learn'");
  options.text("log", "FILE", settings.log, "append each violation to this file, as JSON Lines");
  options.number("stall-limit", "MS", stall_limit, {.most = Constraints::longest_stall_limit.count()},
                 "the longest stall, in milliseconds (default: the file's, which starts as 100)");
  options.flag("observe", settings.observe_only, "only log violations, and never stall");
  options.text("rollback", "MODE", rollback, "auto or off; both avoid violations by stalls alone");
  const std::vector<std::string> command = options.parse_command(arguments);
  if (settings.file.empty()) options.reject("-c FILE is missing");
  if (rollback == "criu" || rollback == "restart") {
    throw UserError(
        fmt::format("--rollback {} is not available: retread cannot roll a program back", rollback),
        "use --rollback auto or off, which avoid violations by stalls");
  }
  if (rollback != "auto" && rollback != "off")
    options.reject(fmt::format("'{}' is not a rollback mode", rollback));
  if (std::error_code absent; std::filesystem::equivalent(settings.file, settings.log, absent)) {
    options.reject("--log names the constraints file");
  }

  const Program program = find_program(command);
  Constraints constraints = load_constraints(settings.file);
  if (stall_limit) constraints.stall_limit = std::chrono::milliseconds(*stall_limit);
  return protect(program, constraints, settings);
}

}  // namespace retread
