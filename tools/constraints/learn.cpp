#include <fmt/core.h>

#include "common/messages.h"
#include "constraints/file/constraints_file.h"
#include "tools/constraints/commands.h"
#include "tools/constraints/hot_fix.h"
#include "tools/constraints/lesson.h"
#include "tools/constraints/training_runs.h"
#include "tools/replay.h"

namespace retread {
namespace {

constexpr std::uint64_t default_runs = 10;

Recording open_passing_recording(const std::string& folder) {
  Recording recording = open_for_replay(folder);
  const std::optional<Ending>& ending = recording.manifest().ending;
  if (ending && ending->exit_status() == 0) return recording;
  throw UserError(fmt::format("cannot learn from {}: {}", folder,
                              ending ? "the recorded run failed (" + ending->description() + ")"
                                     : "it does not say how the run ended"),
                  "learn only from runs that pass, or the failure's interleaving would count as tested");
}

Constraints learn_from_recordings(const std::vector<std::string>& folders, Course& course) {
  // All are checked before any is replayed, which takes far longer.
  std::vector<Recording> recordings;
  recordings.reserve(folders.size());
  for (const std::string& folder : folders) recordings.push_back(open_passing_recording(folder));
  std::size_t left_out = 0;
  for (const Recording& recording : recordings) {
    try {
      say(fmt::format("{}: {}", recording.folder(), course.study(recording, true)));
    } catch (const Unreplayable& error) {
      if (++left_out == recordings.size()) throw;
      warn_once(fmt::format("{}; it is left out", error.what()));
    }
  }
  const std::vector<Candidate> candidates = course.training().compile();
  describe_progress(course, candidates);
  return course.learned(guards_of(candidates));
}

void save(const std::string& file, const Constraints& learned) {
  say(describe_contents(file, extend_constraints_file(file, learned)));
}

}  // namespace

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
  std::string failure;
  std::optional<std::uint64_t> suspects;
  ServerSettings server;
  server.add_options(options);
  options.text("avoid", "DIR", failure, "find what made this recording fail, and forbid only that");
  options.number("suspects", "N", suspects, {.least = 1, .most = UINT32_MAX},
                 "how many windows --avoid tries (default: 24)");
  const Operands operands = options.parse(arguments);
  if (file.empty()) options.reject("-c FILE is missing");
  server.check(options);
  const auto time_limit = timeout ? std::optional(std::chrono::seconds(*timeout)) : std::nullopt;
  if (!failure.empty()) {
    if (!operands.names.empty() || !operands.command.empty() || runs || seed) {
      options.reject(
          "--avoid takes its command from DIR, and goes with no other recording, --runs or --seed");
    }
    return learn_hot_fix(failure, file, {server, time_limit}, suspects.value_or(default_most_suspects));
  }
  if (suspects) options.reject("--suspects goes with --avoid");
  if (operands.names.empty() == operands.command.empty()) options.reject("give either recordings or -- CMD");
  if (operands.command.empty() && (runs || seed || timeout || !server.client.empty())) {
    options.reject("--runs, --seed, --timeout and --client go with -- CMD");
  }

  Course course(file, load_constraints_to_extend(file));
  if (operands.command.empty()) {
    save(file, learn_from_recordings(operands.names, course));
    return 0;
  }
  const Program program = find_program(operands.command);
  // Several programs may teach one file, so only a rebuilt one is refused.
  std::ignore = BuildCheck(file, course.known()).check(program);
  Subject subject(program, {server, time_limit, seed.value_or(0)});
  const std::optional<Constraints> learned =
      learn_from_own_runs(course, subject, runs.value_or(default_runs));
  if (!learned) {
    say(fmt::format("no run passed, so nothing was written to {}", file));
    say("a run passes if it exits with 0; run the command on its own to see its output");
    return 1;
  }
  save(file, *learned);
  return 0;
}

}  // namespace retread
