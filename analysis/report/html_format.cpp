#include <fmt/core.h>

#include "analysis/report/report.h"
#include "common/messages.h"
#include "common/report/page.h"

namespace retread::analysis {
namespace {

report::Place page_place(const Frame& frame) {
  return {frame.source.file, frame.source.line, frame.function,
          Frame{{}, {}, frame.module, frame.offset}.brief()};
}

report::Step page_step(const Operation& operation, std::size_t lane) {
  report::Step step{lane, std::string(operation.name()), page_place(users_frame(operation.stack))};
  step.note = operation.object.description + ", " + operation.locks_held();
  std::ranges::transform(operation.stack, std::back_inserter(step.backtrace), page_place);
  return step;
}

report::Interleaving page_interleaving(const Report& finding, const std::string& folder) {
  report::Interleaving drawn{
      finding.headline(),
      fmt::format("{} by {}.{}", finding.predicted ? "Predicted" : "Observed", finding.detector->name,
                  finding.spans_processes() ? "" : " To stop there: " + finding.stop_command(folder))};
  if (finding.may_be_atomic())
    drawn.summary = fmt::format("Uncertain: {}. {}", doubt_about_atomics, drawn.summary);
  if (!finding.allocation.empty()) {
    drawn.summary =
        fmt::format("Allocated at {}. {}", users_frame(finding.allocation).brief(), drawn.summary);
  }
  for (const Operation& operation : finding.operations) {
    const std::string name = finding.actor_of(operation);
    const auto lane = static_cast<std::size_t>(std::ranges::find(drawn.lanes, name) - drawn.lanes.begin());
    if (lane == drawn.lanes.size()) drawn.lanes.push_back(name);
    drawn.steps.push_back(page_step(operation, lane));
  }
  drawn.steps.back().mark = report::Step::Mark::culprit;
  return drawn;
}

}  // namespace

std::string to_html(const Results& results) {
  report::Page page("Findings in " + results.folder);
  page.paragraph(results.tally());
  if (!results.assumed.empty()) page.paragraph(results.caveat());
  for (const Report& finding : results.reports) page.interleaving(page_interleaving(finding, results.folder));
  return page.html();
}

}  // namespace retread::analysis
