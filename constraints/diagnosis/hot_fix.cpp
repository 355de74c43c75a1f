#include "constraints/diagnosis/hot_fix.h"

#include "common/messages.h"
#include "constraints/diagnosis/diagnosis.h"
#include "constraints/file/constraints_file.h"
#include "constraints/log/narration.h"

namespace retread {
namespace {

void print_story(const Cause& cause) {
  fmt::print("{}\n{}", printable(title_of(cause.interleaving)), story_of(cause.interleaving));
  std::fflush(stdout);
}

}  // namespace

int learn_hot_fix(const std::string& folder, const std::string& file, const SubjectSettings& settings,
                  std::size_t most_suspects) {
  const Constraints known = load_constraints_to_extend(file);
  const std::optional<Cause> cause =
      Diagnosis(folder, file, known, !settings.server.client.empty()).proven_cause(settings, most_suspects);
  if (!cause) {
    say(fmt::format(
        "found no dependence whose absence removes the failure in {}, so nothing was written to {}", folder,
        file));
    say("re-runs need the program's input files, and get this command's stdin; a server needs --client");
    return 1;
  }
  print_story(*cause);
  say(cause->evidence);
  extend_constraints_file(file, cause->fix);
  say(fmt::format("{} now holds this hot-fix", file));
  return 0;
}

int find_remedy(const std::string& file, const std::string& folder) {
  std::optional<Cause> cause;
  try {
    cause = Diagnosis(folder, file, load_constraints(file), false).replayed_cause();
  } catch (const UserError& error) {
    // The last line is passed on, and must be the reason.
    throw UserError(error.what());
  }
  if (!cause) throw UserError("no guard would have held a thread in the run that failed");
  extend_constraints_file(file, cause->fix);
  LogEntry& entry = cause->interleaving;
  entry.outcome = Outcome::healed;
  entry.kind = ViolationKind::hot_fix;
  entry.recording = folder;
  entry.evidence = cause->evidence;
  fmt::print("{}\n", to_json(entry));
  return 0;
}

int explain_failure(const std::string& folder, const std::string& file, const SubjectSettings& settings,
                    bool check) {
  const Constraints known = file.empty() ? Constraints() : load_constraints(file);
  Diagnosis diagnosis(folder, file, known, !settings.server.client.empty());
  const std::optional<Cause> cause =
      check ? diagnosis.proven_cause(settings, default_most_suspects) : diagnosis.likeliest_cause();
  if (!cause) {
    say(fmt::format("found no interleaving that explains the failure in {}", folder));
    if (!check)
      say("an access that never happened is known only from passing runs: give -c FILE, or --check");
    return 1;
  }
  print_story(*cause);
  fmt::print("{}{}\n", cause->ways_to_debug, printable(cause->evidence));
  return 0;
}

}  // namespace retread
