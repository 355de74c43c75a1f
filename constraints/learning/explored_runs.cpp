#include "constraints/learning/explored_runs.h"

#include "common/messages.h"
#include "constraints/file/constraints_file.h"

namespace retread {

ExploredRuns::ExploredRuns(const std::string& file, const Program& program)
    : course_(file, load_constraints_to_extend(file)) {
  std::ignore = BuildCheck(file, course_.known()).check(program);
}

void ExploredRuns::learn(const explorer::Run& run) {
  try {
    course_.study(explorer::StoredRun(run).recording(), true);
    if (!first_) first_ = course_.learned(guards_of(course_.training().compile()));
  } catch (const UserError& error) {
    warn_once(fmt::format("a run is not learned from: {}", error.what()));
  }
}

void ExploredRuns::save(bool program_failed) {
  const std::string& file = course_.file();
  if (!first_) return say(fmt::format("no run passed, so nothing was written to {}", file));
  if (program_failed)
    say("the program depends on its schedule, so only the run without forced switches is learned from");
  const Constraints learned =
      program_failed ? *first_ : course_.learned(guards_of(course_.training().compile()));
  const Totals totals = extend_constraints_file(file, learned).totals();
  say(fmt::format("{} now has {} at {}", file, counted(totals.dependences, "dependence"),
                  counted(totals.shared_sites, "shared site")));
}

}  // namespace retread
