#include "analysis/race_judge.h"

#include <fmt/core.h>
#include <sstream>

#include "common/messages.h"

namespace retread::analysis {

std::vector<explorer::RaceJudge::Race> HappensBeforeJudge::races_in(const Recording& recording) {
  std::vector<Race> races;
  for (const Report& report : replays_.analyze(recording)) {
    Race& race = races.emplace_back(Race{{}, report.summary()});
    for (const Operation& operation : report.operations)
      race.lines.insert(users_frame(operation.stack).brief());
  }
  if (replays_.failure())
    warn_once(fmt::format("the race detector has seen only part of a run: {}", replays_.failure()->what()));
  return races;
}

std::vector<std::string> HappensBeforeJudge::misuses_in(const Recording& recording) {
  std::istringstream text(
      to_text({recording.name(),
               without_duplicates(Replays(Orders{detector_named("lifetime")}).analyze(recording))}));
  std::vector<std::string> lines;
  for (std::string line; std::getline(text, line) && !line.empty();) lines.push_back(line);
  return lines;
}

bool HappensBeforeJudge::is_declared_atomic(AccessKind kind, const std::string& variable,
                                            const Stack& stack) {
  Operation operation;
  operation.kind = kind;
  operation.object.variable = variable;
  operation.stack = stack;
  return atomic_sites_.is_declared_atomic(operation);
}

}  // namespace retread::analysis
