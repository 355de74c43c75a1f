#include "constraints/learning/learn.h"
#include "constraints/diagnosis/hot_fix.h"
#include "tools/commands.h"
#include "tools/shared_options.h"

namespace retread {

int run_learn(Arguments arguments) {
  Options options(
      {.command = "learn",
       .usages = {"-c FILE DIR...", "-c FILE [--runs N] [--seed S] [--client SHELL-CMD] -- CMD [ARG...]",
                  "-c FILE --avoid DIR"},
       .description = "Learns which interleavings are tested, from recordings of passing runs or from\n"
                      "its own runs of CMD, and adds them to FILE for 'retread protect'.\n"
                      "With CMD it also forces the untested ones, and guards for good those that fail.\n"
                      "A run passes if it exits with 0. Exits with 1 if no run of CMD passed.\n"
                      "With --avoid, adds only a rule against one recorded failure, and runs the recorded\n"
                      "command again to check it. Exits with 1 if it finds none.",
       .example = "retread learn -c server.constraints --runs 20 -- ./server --self-test"});
  std::string file;
  std::optional<std::uint64_t> runs;
  std::optional<std::uint64_t> seed;
  std::optional<std::uint64_t> timeout;
  options.text("constraints,c", "FILE", file, "the constraints file to create or add to");
  options.number("runs", "N", runs, {.least = 1, .most = UINT32_MAX}, "how often to run CMD (default: 10)");
  options.number("seed", "S", seed, {}, "decides the schedules of those runs (default: 0)");
  options.number("timeout", "SECONDS", timeout, {.least = 1, .most = UINT32_MAX},
                 "fail a run after this long (default: 600, then 10 + 10 x the longest pass)");
  bool ignores_lifetimes = false;
  options.flag("ignore-lifetimes", ignores_lifetimes,
               "pass a run that only uses freed memory, a destroyed lock or a dead stack");
  std::string failure;
  std::optional<std::uint64_t> suspects;
  ServerSettings server;
  add_server_options(options, server);
  options.text("avoid", "DIR", failure, "find what made this recording fail, and forbid only that");
  options.number("suspects", "N", suspects, {.least = 1, .most = UINT32_MAX},
                 "how many windows --avoid tries (default: 24)");
  const Operands operands = options.parse(arguments);
  if (file.empty()) options.reject("-c FILE is missing");
  check_server_options(options, server);
  const auto time_limit = timeout ? std::optional(std::chrono::seconds(*timeout)) : std::nullopt;
  if (!failure.empty()) {
    if (!operands.names.empty() || !operands.command.empty() || runs || seed) {
      options.reject(
          "--avoid takes its command from DIR, and goes with no other recording, --runs or --seed");
    }
    return learn_hot_fix(failure, file, {server, time_limit, 0, ignores_lifetimes},
                         suspects.value_or(default_most_suspects));
  }
  if (suspects) options.reject("--suspects goes with --avoid");
  if (operands.names.empty() == operands.command.empty()) options.reject("give either recordings or -- CMD");
  if (operands.command.empty() && (runs || seed || timeout || !server.client.empty())) {
    options.reject("--runs, --seed, --timeout and --client go with -- CMD");
  }

  if (operands.command.empty()) {
    learn_from_recordings(file, operands.names, ignores_lifetimes);
    return 0;
  }
  constexpr std::uint64_t default_runs = 10;
  return learn_from_command(file, operands.command, {server, time_limit, seed.value_or(0), ignores_lifetimes},
                            runs.value_or(default_runs))
             ? 0
             : 1;
}

}  // namespace retread
