#include <fmt/core.h>

#include <filesystem>

#include "common/user_error.h"
#include "constraints/diagnosis/hot_fix.h"
#include "constraints/guards/protect.h"
#include "supervisor/launch/room.h"
#include "tools/commands.h"
#include "tools/shared_options.h"

namespace retread {
namespace {

void check_outputs(const ProtectSettings& settings, const Options& options) {
  namespace fs = std::filesystem;
  std::error_code absent;
  if (fs::equivalent(settings.file, settings.log, absent)) options.reject("--log names the constraints file");
  if (settings.metrics.empty()) return;
  if (fs::weakly_canonical(fs::absolute(settings.metrics), absent) ==
      fs::weakly_canonical(fs::absolute(settings.log, absent), absent)) {
    options.reject("--metrics names the log");
  }
  constexpr std::size_t largest_metrics = 1U << 20U;
  if (fs::exists(settings.metrics, absent) && !fs::is_empty(settings.metrics, absent) &&
      !read_file(settings.metrics, largest_metrics).starts_with("# HELP retread_")) {
    throw UserError(fmt::format("{} holds something other than retread's counters", settings.metrics),
                    "give --metrics a file of its own");
  }
}

}  // namespace

int run_protect(Arguments arguments) {
  Options options(
      {.command = "protect",
       .usages = {"-c FILE [--log FILE] [OPTION...] -- CMD [ARG...]", "-c FILE [OPTION...] --attach PID"},
       .description = "Runs CMD, and stalls any thread that is about to leave the interleavings in FILE.\n"
                      "Exits with CMD's status, or 128+N if signal N killed it.",
       .example = "retread protect -c server.constraints --log violations.jsonl -- ./server"});
  ProtectSettings settings;
  std::string rollback;
  std::optional<std::chrono::nanoseconds> interval;
  std::optional<std::chrono::nanoseconds> limit;
  std::optional<std::uint64_t> process;
  bool observe = false;
  options.text("constraints,c", "FILE", settings.file, "the constraints, from 'retread learn'");
  options.text("log", "FILE", settings.log, "append each violation to this file, as JSON Lines");
  options.number("stall-limit", "MS", settings.stall_limit,
                 {.most = Constraints::longest_stall_limit.count()},
                 "the longest stall, in milliseconds (default: the file's, which starts as 100)");
  options.text("metrics", "FILE", settings.metrics, "keep counters in this file, for Prometheus");
  add_overhead_option(options, settings.protection.overhead);
  options.flag("observe", observe, "only log violations, and never stall");
  options.number("attach", "PID", process, {.least = 1, .most = INT32_MAX},
                 "protect this running process, until it or retread ends");
  options.flag("heal", settings.heals,
               "after a failure, add a guard against it to FILE and to the running program");
  options.text(
      "rollback", "MODE", rollback,
      "criu, restart or auto: roll failures back to such checkpoints (default: off; with --heal, auto)");
  options.seconds("checkpoint-every", interval, "take a CRIU checkpoint this often (default: 60)");
  options.seconds("rollback-limit", limit, "give up a rollback that takes longer than this (default: 20)");
  options.size("max-log", settings.rollback.log_limit,
               "the largest log for rollback; without CRIU, rollback ends there (default: 1G)");
  const std::vector<std::string> command = options.parse_command(arguments, [&process] { return !process; });
  if (process && !command.empty()) options.reject("--attach takes the place of a command");
  if (process && (settings.heals || (!rollback.empty() && rollback != "off")))
    options.reject("--rollback and --heal need a program that retread has started");
  if (process) settings.process = static_cast<pid_t>(*process);
  if (settings.file.empty()) options.reject("-c FILE is missing");
  if (rollback.empty()) rollback = settings.heals ? "auto" : "off";
  if (interval) settings.rollback.checkpoint_interval = *interval;
  if (limit) settings.rollback.time_limit = *limit;
  settings.rolls_back = rollback == "auto" || rollback == "criu" || rollback == "restart";
  if (!settings.rolls_back && rollback != "off")
    options.reject(fmt::format("'{}' is not a rollback mode", rollback));
  // Healing needs the log that rollback keeps.
  if (settings.heals && !settings.rolls_back) settings.rollback.time_limit = {};
  settings.wants_criu = rollback != "restart";
  settings.needs_criu = rollback == "criu";
  if (settings.heals && observe) options.reject("--heal and --observe exclude each other");
  settings.rolls_back =
      (settings.rolls_back || settings.heals) && !observe && has_room_for_recording("rollback is off");
  check_outputs(settings, options);
  settings.protection.enforcement = observe ? Enforcement::observe : Enforcement::stall;
  settings.protection.sends_stacks = !settings.log.empty();

  return protect(command, settings);
}

int run_heal(Arguments arguments) {
  if (arguments.size() != 2) throw UserError("internal-heal is for retread's own use");
  return find_remedy(arguments[0], arguments[1]);
}

}  // namespace retread
