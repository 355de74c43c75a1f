#include "analysis/analyze.h"

#include <fmt/core.h>

#include "analysis/likely_cause.h"
#include "analysis/replays.h"
#include "analysis/tested_orders.h"
#include "common/messages.h"
#include "replayer/replay.h"

namespace retread::analysis {
namespace {

Recording open_for_training(const std::string& folder, const Recording& subject) {
  Recording recording = open_for_replay(folder);
  const Manifest& manifest = recording.manifest();
  if (!manifest.ending || manifest.ending->exit_status() != 0) {
    throw UserError(
        fmt::format("cannot train on {}: the recorded run did not pass", folder),
        "train only on runs that exit with 0, or the failure's interleaving would count as correct");
  }
  const auto is_common = [&](const RecordedModule& module) {
    return module.is_program &&
           std::ranges::count(subject.manifest().modules, module.build_id, &RecordedModule::build_id) != 0;
  };
  if (std::ranges::none_of(manifest.modules, is_common)) {
    throw UserError(fmt::format("cannot train on {}: it records another program or build than {}", folder,
                                subject.folder()));
  }
  return recording;
}

}  // namespace

Results analyze(const Request& request) {
  const Recording recording = open_for_replay(request.folder);
  Replays replays(request.orders, request.strict);
  if (!request.constraints.empty()) replays.remember(tested_orders(request.constraints, recording));
  // All are checked before any is replayed, which takes far longer.
  std::vector<Recording> training;
  training.reserve(request.training.size());
  for (const std::string& folder : request.training) training.push_back(open_for_training(folder, recording));
  for (const Recording& passing : training) replays.train(passing);

  const auto is_suppressed = [&](const Report& report) { return request.suppressions.cover(report); };
  std::vector<Report> reports = replays.analyze(recording);
  std::erase_if(reports, is_suppressed);
  reports = without_duplicates(std::move(reports));
  if (request.seeks_cause && !replays.failure()) lead_with_likely_cause(recording, reports);
  std::erase_if(reports, is_suppressed);
  // What was found before a divergence is a bug all the same, and the likely cause. Finding nothing in part
  // of a run is no answer.
  if (const std::optional<UserError>& failure = replays.failure()) {
    if (reports.empty()) throw UserError(*failure);
    warn_once(fmt::format("the findings cover only part of the run: {}", failure->what()));
  }
  return {request.folder, grouped(std::move(reports)), !replays.failure(),
          without_duplicates(replays.assumed())};
}

}  // namespace retread::analysis
