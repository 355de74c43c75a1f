// retread's own JSON, and SARIF 2.1.0. docs/formats.md describes both.
#include <fmt/core.h>

#include <boost/json/array.hpp>
#include <boost/json/object.hpp>
#include <boost/json/serialize.hpp>
#include <boost/json/value.hpp>

#include "analysis/report/report.h"
#include "common/messages.h"

namespace retread::analysis {
namespace {

namespace json = boost::json;

// Paths and symbols are bytes, and JSON is UTF-8.
json::string text_value(std::string_view text) { return json::string(printable(text)); }

template <typename Range, typename Function>
json::array array_of(const Range& items, Function convert) {
  json::array array;
  for (const auto& item : items) array.emplace_back(convert(item));
  return array;
}

json::object json_frame(const Frame& frame) {
  json::object object;
  if (!frame.function.empty()) object["function"] = text_value(frame.function);
  if (!frame.source.brief().empty()) {
    object["file"] = text_value(frame.source.file);
    object["line"] = frame.source.line;
  }
  object["module"] = text_value(frame.module);
  object["offset"] = frame.offset;
  return object;
}

json::object json_object(const Object& object) {
  json::object result{{"description", text_value(object.description)},
                      {"address", fmt::format("{:#x}", object.address)}};
  if (!object.variable.empty()) result["variable"] = text_value(object.variable);
  return result;
}

json::object json_lock(const HeldLock& held) {
  return {{"object", json_object(held.lock)},
          {"shared", held.shared},
          {"stack", array_of(held.taken, json_frame)}};
}

json::object json_access(const Operation& operation) {
  return {{"process", operation.process},
          {"thread", number_of(operation.thread)},
          {"thread_name", text_value(operation.thread_name)},
          {"operation", text_value(operation.name())},
          {"object", json_object(operation.object)},
          {"stack", array_of(operation.stack, json_frame)},
          {"locks", array_of(operation.locks, json_lock)}};
}

json::object json_finding(const Report& report) {
  json::object finding{{"kind", text_value(report.detector->kind)},
                       {"detector", text_value(report.detector->name)},
                       {"summary", text_value(report.summary())},
                       {"predicted", report.predicted},
                       {"may_be_atomic", report.may_be_atomic()},
                       {"likely_cause", report.is_likely_cause},
                       {"group", report.group},
                       {"process", report.process},
                       {"thread", number_of(report.thread)},
                       {"event", report.event},
                       {"accesses", array_of(report.operations, json_access)}};
  if (!report.allocation.empty()) finding["allocation"] = array_of(report.allocation, json_frame);
  return finding;
}

json::object with(std::string_view key, json::value value) {
  json::object object;
  object[key] = std::move(value);
  return object;
}

json::object sarif_message(std::string_view text) { return with("text", text_value(text)); }

std::string uri_of(std::string_view path) {
  std::string uri = path.starts_with('/') ? "file://" : "";
  for (const unsigned char byte : path) {
    const bool is_safe =
        std::isalnum(byte) != 0 || std::string_view("/._-~").find(byte) != std::string_view::npos;
    uri += is_safe ? std::string(1, byte) : fmt::format("%{:02X}", byte);
  }
  return uri;
}

json::object sarif_location(const Frame& frame) {
  const bool has_line = !frame.source.brief().empty();
  json::object physical =
      with("artifactLocation", with("uri", text_value(uri_of(has_line ? frame.source.file : frame.module))));
  if (has_line) {
    physical["region"] = with("startLine", frame.source.line);
  } else {
    physical["address"] = with("relativeAddress", frame.offset);
  }
  json::object location = with("physicalLocation", physical);
  if (!frame.function.empty()) {
    location["logicalLocations"].emplace_array().emplace_back(
        with("fullyQualifiedName", text_value(frame.function)));
  }
  return location;
}

json::object sarif_stack(const Stack& stack, std::string_view title) {
  return {{"message", sarif_message(title)}, {"frames", array_of(stack, [](const Frame& frame) {
                                                return with("location", sarif_location(frame));
                                              })}};
}

json::object sarif_result(const Report& report) {
  // Numbered, because no two stacks of a result may be equal.
  json::array stacks = array_of(report.operations, [&report, number = 0](const Operation& operation) mutable {
    return sarif_stack(operation.stack, fmt::format("{}. {} by {}, {}", ++number, operation.name(),
                                                    report.actor_of(operation), operation.locks_held()));
  });
  if (!report.allocation.empty()) stacks.emplace_back(sarif_stack(report.allocation, "allocation"));
  json::object result{
      {"ruleId", text_value(report.detector->kind)},
      {"level", (report.detector->traits & DetectorInfo::by_default) != 0 ? "error" : "warning"},
      {"message",
       sarif_message(report.may_be_atomic() ? fmt::format("{} ({})", report.summary(), doubt_about_atomics)
                                            : report.summary())},
      {"stacks", stacks}};
  result["locations"].emplace_array().emplace_back(
      sarif_location(users_frame(report.operations.back().stack)));
  result["relatedLocations"] = array_of(std::span(report.operations).first(report.operations.size() - 1),
                                        [id = 0](const Operation& operation) mutable {
                                          json::object location =
                                              sarif_location(users_frame(operation.stack));
                                          location["id"] = ++id;
                                          return location;
                                        });
  result["properties"] = json::object{{"detector", text_value(report.detector->name)},
                                      {"predicted", report.predicted},
                                      {"may_be_atomic", report.may_be_atomic()},
                                      {"process", report.process},
                                      {"thread", number_of(report.thread)},
                                      {"event", report.event}};
  return result;
}

// One for each kind, described by the first detector that finds it.
json::array sarif_rules() {
  json::array rules;
  for (const DetectorInfo& detector : detectors) {
    if (&*std::ranges::find(detectors, detector.kind, &DetectorInfo::kind) != &detector) continue;
    rules.emplace_back(
        json::object{{"id", text_value(detector.kind)}, {"shortDescription", sarif_message(detector.title)}});
  }
  return rules;
}

}  // namespace

std::string to_json(const Results& results) {
  const json::object all{{"format", "retread-findings"},
                         {"version", 1},
                         {"complete", results.complete},
                         {"findings", array_of(results.reports, json_finding)},
                         {"assumed_atomic", array_of(results.assumed, json_finding)}};
  return json::serialize(all) + "\n";
}

std::string to_sarif(const Results& results) {
  const json::object driver{{"name", "retread"}, {"version", RETREAD_VERSION}, {"rules", sarif_rules()}};
  json::object run{{"tool", with("driver", driver)}, {"results", array_of(results.reports, sarif_result)}};
  json::object invocation = with("executionSuccessful", results.complete);
  if (!results.assumed.empty()) {
    invocation["toolExecutionNotifications"].emplace_array().emplace_back(
        json::object{{"level", "note"}, {"message", sarif_message(results.caveat())}});
  }
  run["invocations"].emplace_array().emplace_back(std::move(invocation));
  json::object log{{"$schema", "https://json.schemastore.org/sarif-2.1.0.json"}, {"version", "2.1.0"}};
  log["runs"].emplace_array().emplace_back(std::move(run));
  return json::serialize(log) + "\n";
}

}  // namespace retread::analysis
