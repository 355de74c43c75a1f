#include "tools/explore/findings.h"

#include <fmt/core.h>

#include "common/messages.h"

namespace retread::explorer {

// On x86 an acquire load or a release store is a plain `mov`.
bool Findings::is_atomic(const Conflict& conflict, const Conflict::Side& side) {
  analysis::Operation operation;
  operation.kind = side.writes ? AccessKind::write : AccessKind::read;
  operation.object.variable = narrator_.variable_at(conflict.address);
  operation.stack = narrator_.frames_at(side.site);
  return !conflict.is_call && !operation.stack.empty() && atomic_sites_.is_declared_atomic(operation);
}

std::string Findings::describe(const Conflict::Side& side) {
  const Contract::Call* call = runner_.unsafe_call_at(side.site);
  const std::string what = call != nullptr ? "call " + call->function : side.writes ? "write" : "read";
  return fmt::format("about to {} at {}", what, narrator_.locate(side.site));
}

bool Findings::note_conflicts(const Run& run, std::uint64_t number) {
  const std::size_t before = count();
  for (const Conflict& conflict : run.trace.conflicts) {
    if (is_atomic(conflict, conflict.delayed) || is_atomic(conflict, conflict.arriving)) continue;
    if (!known_.insert({describe(conflict.delayed), describe(conflict.arriving)}).second) continue;
    const std::string variable = narrator_.variable_at(conflict.address);
    say(fmt::format("run {}: {} caught in the act{}", number,
                    conflict.is_call ? "thread-safety violation" : "data race",
                    variable.empty() ? "" : " on `" + variable + "`"));
    for (const Conflict::Side& side : {conflict.delayed, conflict.arriving}) {
      say(fmt::format("  thread {} was {}", number_of(side.thread), describe(side)));
    }
  }
  return count() != before;
}

bool Findings::detect_races(const Run& run, std::uint64_t number) {
  const std::size_t before = count();
  for (const analysis::Report& report : replays_.analyze(StoredRun(run).recording())) {
    std::set<std::string> lines;
    for (const analysis::Operation& operation : report.operations)
      lines.insert(analysis::users_frame(operation.stack).brief());
    if (known_.insert(lines).second) say(fmt::format("run {}: {}", number, report.summary()));
  }
  if (replays_.failure())
    warn_once(fmt::format("the race detector has seen only part of a run: {}", replays_.failure()->what()));
  return count() != before;
}

}  // namespace retread::explorer
