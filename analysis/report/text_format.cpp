#include <fmt/core.h>

#include "analysis/report/report.h"
#include "common/messages.h"

namespace retread::analysis {
namespace {

void add_line(std::string& text, const std::string& line) { text += printable(line) + "\n"; }

std::string place_of(const Frame& frame) {
  return frame.function.empty() ? frame.brief() : frame.brief() + "  in " + frame.function;
}

// The frames that start a std::thread say nothing about the program, and those in the middle of the library
// little.
void add_stack(std::string& text, const Stack& stack) {
  std::size_t shown = stack.size();
  const auto is_library = [](const Frame& frame) {
    return source::is_language_runtime(frame.module) ||
           frame.source.file.find("/include/c++/") != std::string::npos;
  };
  while (shown > 1 && is_library(stack[shown - 1])) --shown;
  for (std::size_t index = 0; index < shown; ++index) {
    const bool is_inner = index != 0 && index + 1 < shown &&
                          std::ranges::all_of(std::span(stack).subspan(index - 1, 3), is_library);
    if (!is_inner) add_line(text, "      " + place_of(stack[index]));
    if (is_inner && !text.ends_with("...\n")) add_line(text, "      ...");
  }
}

void add_report(std::string& text, const Report& report, const std::string& folder) {
  if (report.is_likely_cause)
    add_line(text,
             "the likely cause of the failure; 'retread explain --check' runs the command to make sure:");
  const bool is_detected = report.detector->make != nullptr;
  add_line(text, fmt::format("{}, {} by {}{}", report.headline(), report.predicted ? "predicted" : "observed",
                             report.detector->name,
                             report.process == 0 || report.spans_processes()
                                 ? ""
                                 : fmt::format(" in process {}", report.process)));
  const bool one_object = std::ranges::all_of(report.operations, [&](const Operation& operation) {
    return operation.object.address == report.operations.front().object.address;
  });
  for (const Operation& operation : report.operations) {
    add_line(text, fmt::format("  {}  {}{}{}", report.actor_of(operation), operation.name(),
                               one_object ? "" : " " + operation.object.description,
                               operation.locks.empty() && is_detected ? ", holding no lock" : ""));
    add_stack(text, operation.stack);
    for (const HeldLock& held : operation.locks) {
      add_line(text, fmt::format("    holding {}{}, taken at {}", held.lock.description,
                                 held.shared ? " for reading" : "", place_of(users_frame(held.taken))));
    }
    if (!operation.stack.empty() && is_detected && !report.spans_processes())
      add_line(text, "    to debug it: " + report.stop_command(folder, &operation));
  }
  if (!report.allocation.empty()) {
    add_line(text, "  the block was allocated at");
    add_stack(text, report.allocation);
  }
  if (report.may_be_atomic()) add_line(text, fmt::format("  {}", doubt_about_atomics));
  if (report.spans_processes()) return;
  is_detected ? add_line(text, "  to stop there: " + report.stop_command(folder))
              : void(text += report.ways_to_debug);
}

}  // namespace

std::string to_text(const Results& results) {
  std::string text;
  std::size_t group = 0;
  const bool has_groups = !results.reports.empty() && results.reports.back().group != 0 &&
                          results.reports.back().group != results.reports.size();
  for (const Report& report : results.reports) {
    if (has_groups && std::exchange(group, report.group) != report.group) {
      const auto size = static_cast<std::size_t>(std::ranges::count(results.reports, group, &Report::group));
      add_line(text, fmt::format("== cause {} of {}, with {}", group, results.reports.back().group,
                                 counted(size, "finding")));
    }
    add_report(text, report, results.folder);
    text += "\n";
  }
  if (!results.assumed.empty()) add_line(text, results.caveat());
  return text + results.tally() + "\n";
}

}  // namespace retread::analysis
