#include "tools/analyze/analyze.h"

#include <fmt/core.h>

#include "common/files.h"
#include "common/messages.h"
#include "common/text_file.h"
#include "tools/analyze/replays.h"
#include "tools/analyze/suppressions.h"
#include "tools/analyze/tested_orders.h"
#include "tools/replay.h"

namespace retread {
namespace analysis {
namespace {

struct Request {
  Orders orders;
  std::string constraints;
  std::vector<std::string> training;
  Suppressions suppressions;
  std::string folder;
  bool strict = false;
};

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

Results analyze(const Request& request) {
  const Recording recording = open_for_replay(request.folder);
  Replays replays(request.orders, request.strict);
  if (!request.constraints.empty()) replays.remember(tested_orders(request.constraints, recording));
  // All are checked before any is replayed, which takes far longer.
  std::vector<Recording> training;
  training.reserve(request.training.size());
  for (const std::string& folder : request.training) training.push_back(open_for_training(folder, recording));
  for (const Recording& passing : training) replays.train(passing);

  std::vector<Report> reports = replays.analyze(recording);
  std::erase_if(reports, [&](const Report& report) { return request.suppressions.cover(report); });
  // What was found before a divergence is a bug all the same, and the likely cause. Finding nothing in part
  // of a run is no answer.
  if (const std::optional<UserError>& failure = replays.failure()) {
    if (reports.empty()) throw UserError(*failure);
    warn_once(fmt::format("the findings cover only part of the run: {}", failure->what()));
  }
  return {request.folder, without_duplicates(std::move(reports)), !replays.failure(),
          without_duplicates(replays.assumed())};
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
