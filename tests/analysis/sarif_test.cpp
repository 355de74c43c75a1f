// What the SARIF 2.1.0 schema demands of each kind of object that retread writes.
#include <boost/json/serialize.hpp>
#include <map>

#include "tests/analysis/analyze_fixture.h"

namespace retread::test {
namespace {

// The type of each property that is allowed, as far as retread uses them. A `!` marks a required property,
// `[]` an array, and `{}` an array without repeats.
const std::map<std::string, std::map<std::string, std::string>> sarif_schema{
    {"log", {{"$schema", "uri"}, {"version", "!string"}, {"runs", "![]run"}}},
    {"run", {{"tool", "!tool"}, {"results", "[]result"}, {"invocations", "[]invocation"}}},
    {"invocation", {{"executionSuccessful", "!boolean"}, {"toolExecutionNotifications", "[]notification"}}},
    {"notification", {{"message", "!message"}, {"level", "level"}}},
    {"tool", {{"driver", "!component"}}},
    {"component", {{"name", "!string"}, {"version", "string"}, {"rules", "{}rule"}}},
    {"rule", {{"id", "!string"}, {"shortDescription", "message"}}},
    {"message", {{"text", "!string"}}},
    {"result",
     {{"message", "!message"},
      {"ruleId", "string"},
      {"level", "level"},
      {"locations", "[]location"},
      {"relatedLocations", "{}location"},
      {"stacks", "{}stack"},
      {"properties", "bag"}}},
    {"stack", {{"frames", "![]frame"}, {"message", "message"}}},
    {"frame", {{"location", "location"}}},
    {"location", {{"id", "number"}, {"physicalLocation", "physical"}, {"logicalLocations", "{}logical"}}},
    {"logical", {{"fullyQualifiedName", "string"}}},
    {"physical", {{"artifactLocation", "!artifact"}, {"region", "region"}, {"address", "address"}}},
    {"artifact", {{"uri", "uri"}}},
    {"region", {{"startLine", "line"}}},
    {"address", {{"relativeAddress", "number"}}}};

bool fits_simple_type(const json::value& value, const std::string& type) {
  if (type == "boolean") return value.is_bool();
  if (type == "bag") return value.is_object();
  if (type == "number" || type == "line") return value.as_int64() >= (type == "line" ? 1 : 0);
  const std::string text(value.as_string());
  if (type == "level") return text == "error" || text == "warning" || text == "note" || text == "none";
  return type == "string" || testing::Value(text, testing::MatchesRegex("([A-Za-z0-9:/._~-]|%[0-9A-F]{2})+"));
}

void expect_type(const json::value& value, const std::string& type) {
  if (type.starts_with("[]") || type.starts_with("{}")) {
    for (const json::value& item : value.as_array()) {
      expect_type(item, type.substr(2));
      EXPECT_TRUE(type[0] == '[' || std::ranges::count(value.as_array(), item) == 1) << json::serialize(item);
    }
  } else if (sarif_schema.contains(type)) {
    for (const auto& property : value.as_object())
      EXPECT_TRUE(sarif_schema.at(type).contains(property.key())) << type << " has " << property.key();
    for (const auto& [key, inner] : sarif_schema.at(type)) {
      const bool is_required = inner.starts_with('!');
      const json::value* property = value.as_object().if_contains(key);
      EXPECT_TRUE(property != nullptr || !is_required) << type << " lacks " << key;
      if (property != nullptr) expect_type(*property, inner.substr(is_required ? 1 : 0));
    }
  } else {
    EXPECT_TRUE(fits_simple_type(value, type)) << json::serialize(value) << " is no " << type;
  }
}

TEST_F(AnalyzeTest, WritesSarifThatFitsItsSchema) {
  const std::string stripped = folder / "odd name [é]";
  ASSERT_EQ(run({"strip", "-o", stripped, test_program("idioms")}).status, 0);
  for (const std::string& program : {test_program("idioms"), stripped}) {
    const std::string recording = record(
        {program, "hand_off", "wrong_lock", "early_flag", "cycle", "two_sections", "sampled", "peterson"});
    const Outcome outcome = run_retread(
        {"analyze", "--detect", "hb,deadlock,lockset,avio,vulcan", "--format", "sarif", recording});
    const json::value log = json::parse(outcome.out);
    expect_type(log, "log");
    const std::vector<std::string> rules =
        values_of(log.at_pointer("/runs/0/tool/driver/rules").as_array(), "id");
    std::vector<std::string> used = values_of(log.at_pointer("/runs/0/results").as_array(), "ruleId");
    const json::value dead = json::parse(
        run_retread({"analyze", "--format", "sarif", record({test_program("dead_things"), "stack"})}).out);
    expect_type(dead, "log");
    used.push_back(values_of(dead.at_pointer("/runs/0/results").as_array(), "ruleId").at(0));
    EXPECT_THAT(std::set(used.begin(), used.end()), testing::UnorderedElementsAreArray(rules));
  }
}

}  // namespace
}  // namespace retread::test
