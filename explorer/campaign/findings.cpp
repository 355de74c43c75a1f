#include "explorer/campaign/findings.h"

#include <fmt/core.h>

#include "common/messages.h"

namespace retread::explorer {

// On x86 an acquire load or a release store is a plain `mov`.
bool Findings::is_atomic(const Conflict& conflict, const Conflict::Side& side) {
  const source::Stack stack = narrator_.frames_at(side.site);
  return !conflict.is_call && !stack.empty() &&
         judge_.is_declared_atomic(side.writes ? AccessKind::write : AccessKind::read,
                                   narrator_.variable_at(conflict.address), stack);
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
  for (const auto& [lines, summary] : judge_.races_in(StoredRun(run).recording())) {
    if (known_.insert(lines).second) say(fmt::format("run {}: {}", number, summary));
  }
  return count() != before;
}

}  // namespace retread::explorer
