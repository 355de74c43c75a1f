#include "analysis/likely_cause.h"

#include "analysis/collector.h"
#include "common/messages.h"
#include "constraints/diagnosis/diagnosis.h"
#include "runtime/signals/actions.h"

namespace retread::analysis {
namespace {

constexpr DetectorInfo diagnosis{"explain", "atomicity", "atomicity violation", DetectorInfo::by_default,
                                 nullptr};

Report report_of(const Cause& cause) {
  Report report{
      .detector = &diagnosis, .title = std::string(diagnosis.title), .thread = cause.interleaving.thread};
  const LoggedPlace& place = cause.interleaving.site.value();
  Symbols symbols;
  for (const Cause::Access& access : cause.accesses) {
    Operation& operation = report.operations.emplace_back();
    operation.thread = access.thread;
    operation.kind = (access.traits & trait_writes) != 0 ? AccessKind::write : AccessKind::read;
    operation.form = (access.traits & trait_frees) != 0  ? Form::free
                     : (access.traits & trait_lock) != 0 ? Form::lock
                                                         : Form::word;
    operation.object = {
        access.address,
        place.variable,
        {},
        place.variable.empty() ? describe_address(access.address) : fmt::format("`{}`", place.variable)};
    operation.stack = frames_of(symbols, access.module, access.offset);
  }
  report.ways_to_debug = cause.ways_to_debug;
  return report;
}

// Whether all of its lines are among the other's.
bool is_part_of(const Report& one, const Report& other) {
  return std::ranges::includes(other.lines(), one.lines());
}

}  // namespace

void lead_with_likely_cause(const Recording& recording, std::vector<Report>& reports) {
  const std::optional<Ending>& ending = recording.manifest().ending;
  if (!ending || ending->exit_status() == 0) return;
  // These have happened, and need no theory.
  auto found = std::ranges::find_if(reports, [](const Report& report) {
    return !report.predicted &&
           (report.detector->kind != "data-race" || report.title != report.detector->title) &&
           (report.detector->traits & DetectorInfo::by_default) != 0;
  });
  // One that has been told to end has not failed.
  if (found == reports.end() && (ending->signal == 0 || means_crash(ending->signal))) try {
      const std::optional<Cause> cause = Diagnosis(recording.name(), {}, {}, false).likeliest_cause();
      if (!cause || cause->accesses.empty()) return;
      Report report = report_of(*cause);
      found =
          std::ranges::find_if(reports, [&report](const Report& known) { return is_part_of(known, report); });
      if (found == reports.end()) found = reports.insert(found, std::move(report));
    } catch (const UserError& error) {
      return warn_once(fmt::format("cannot look for the cause of the failure: {}", error.what()));
    }
  if (found == reports.end()) return;
  found->is_likely_cause = true;
  std::rotate(reports.begin(), found, std::next(found));
}

}  // namespace retread::analysis
