// Records a program and analyses the recording, as a user would.
#pragma once

#include <gmock/gmock.h>

#include <boost/json/parse.hpp>
#include <set>

#include "tests/support/run.h"
#include "tests/support/workspace.h"

namespace retread::test {

namespace json = boost::json;
using testing::HasSubstr;

class AnalyzeTest : public testing::Test {
 protected:
  // Returns the recording's folder.
  std::string record(const Words& command, int status = 0, const Words& options = {}) {
    std::string recording = folder / ("recording-" + std::to_string(++recordings_));
    const Outcome recorded = run_retread(Words{"record", "-o", recording} + options + Words{"--"} + command);
    EXPECT_EQ(recorded.status, status) << recorded;
    return recording;
  }

  // Checks that the exit status goes with them.
  static json::array findings(const std::string& recording, const Words& options = {}) {
    const Outcome outcome = run_retread(Words{"analyze", "--format", "json", recording} + options);
    if (outcome.status > 1) throw std::runtime_error(outcome.err);
    json::array all = json::parse(outcome.out).at("findings").as_array();
    EXPECT_EQ(outcome.status, all.empty() ? 0 : 1) << outcome;
    return all;
  }

  static std::vector<std::string> values_of(const json::array& all, std::string_view key) {
    std::vector<std::string> values;
    for (const json::value& finding : all) values.emplace_back(finding.at(key).as_string());
    return values;
  }

  static void expect_none(const std::string& recording, const Words& options = {}) {
    EXPECT_THAT(values_of(findings(recording, options), "summary"), testing::IsEmpty());
  }

  TempFolder folder;

 private:
  int recordings_ = 0;
};

}  // namespace retread::test
