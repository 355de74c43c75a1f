#include <fmt/core.h>

#include <map>

#include "analysis/analyze.h"
#include "common/text_file.h"
#include "common/user_error.h"
#include "tools/commands.h"

namespace retread {
namespace analysis {
namespace {

std::string names_in(DetectorSet set) {
  std::string names;
  for (const DetectorInfo& detector : detectors) {
    if ((set & detector_named(detector.name)) != 0)
      names += fmt::format("{}{}", names.empty() ? "" : ", ", detector.name);
  }
  return names;
}

DetectorSet parse_detectors(std::string_view list) {
  const std::string_view name = list.substr(0, list.find(','));
  if (detector_named(name) == 0) {
    throw UserError(fmt::format("'{}' is not a detector", name),
                    "the detectors are " + names_in(~DetectorSet{0}));
  }
  return detector_named(name) |
         (name.size() == list.size() ? 0 : parse_detectors(list.substr(name.size() + 1)));
}

// An input brings in the detectors that need it, unless the user has made a list.
void settle_detectors(Request& request, const Options& options) {
  DetectorSet& chosen = request.orders.detectors;
  const bool listed = chosen != 0;
  request.seeks_cause = !listed;
  if (!listed) chosen = detectors_with(DetectorInfo::by_default);
  const auto pair_up = [&](DetectorInfo::Trait need, bool given, std::string_view option) {
    const DetectorSet users = detectors_with(need);
    if (given && !listed) chosen |= users;
    if (given && (chosen & users) == 0)
      options.reject(fmt::format("{} is only for {}", option, names_in(users)));
    if (!given && (chosen & users) != 0)
      options.reject(fmt::format("{} is missing for {}", option, names_in(chosen & users)));
  };
  pair_up(DetectorInfo::needs_constraints, !request.constraints.empty(), "-c FILE");
  pair_up(DetectorInfo::needs_training, !request.training.empty(), "--train DIR");
}

}  // namespace
}  // namespace analysis

int run_analyze(Arguments arguments) {
  using namespace analysis;
  Options options({.command = "analyze",
                   .usages = {"[--detect LIST] [--format text|json|sarif|html] [OPTION...] DIR"},
                   .description =
                       "Replays a recording and looks for concurrency bugs in it, even if the run passed.\n"
                       "Exits with 0 if it finds none, and with 1 if it finds any.",
                   .example = "retread analyze --detect hb,avio crash-7"});
  Request request;
  std::string format = "text";
  std::string model = "tso";
  options.custom(
      "detect", "LIST", [&](const std::string& list) { request.orders.detectors |= parse_detectors(list); },
      fmt::format("some of {} (default: {})", names_in(~DetectorSet{0}),
                  names_in(detectors_with(DetectorInfo::by_default))));
  options.text("format", "NAME", format, "text, json, sarif or html (default: text)");
  options.custom(
      "suppressions", "FILE",
      [&](const std::string& path) {
        request.suppressions.add(read_text_file(path, std::size_t{16} << 20U), path);
      },
      "leave out what this ThreadSanitizer suppression file matches");
  options.text("constraints,c", "FILE", request.constraints,
               "for pset and lifetx: the constraints, from 'retread learn'");
  options.custom(
      "train", "DIR", [&](const std::string& folder) { request.training.push_back(folder); },
      "for atomtracker: a recording of a run that passed; may be repeated");
  options.text("memory-model", "NAME", model, "for vulcan: tso, pso or weak (default: tso, which is x86's)");
  options.flag("strict", request.strict,
               "in code without source, also report races that look like hand-offs");
  request.folder = options.parse_operand(arguments, "DIR");

  const std::map<std::string, std::string (*)(const Results&)> formats{
      {"text", to_text}, {"json", analysis::to_json}, {"sarif", to_sarif}, {"html", to_html}};
  const std::map<std::string, MemoryModel> models{
      {"tso", MemoryModel::tso}, {"pso", MemoryModel::pso}, {"weak", MemoryModel::weak}};
  if (!formats.contains(format))
    options.reject(fmt::format("--format takes text, json, sarif or html, not '{}'", format));
  if (!models.contains(model))
    options.reject(fmt::format("--memory-model takes tso, pso or weak, not '{}'", model));
  request.orders.model = models.at(model);
  settle_detectors(request, options);

  const Results results = analyze(request);
  fmt::print("{}", formats.at(format)(results));
  return results.reports.empty() ? 0 : 1;
}

}  // namespace retread
