#include "tests/analysis/analyze_fixture.h"

namespace retread::test {
namespace {

using testing::ContainsRegex;
using testing::ElementsAre;

class BetweenProcesses : public AnalyzeTest, public testing::WithParamInterface<const char*> {
 protected:
  std::string record_workers(const std::string& order) {
    return record({test_program("prefork"), GetParam(), order, "1"});
  }
};

TEST_P(BetweenProcesses, ARaceNamesBothProcessesAndTheirLines) {
  const std::string recording = record_workers("none");
  const json::array all = findings(recording);
  EXPECT_THAT(
      values_of(all, "summary"),
      testing::Each(ContainsRegex("^data race on byte [0-9]+ of shared memory: .* of process [1-4] at "
                                  "prefork.c:[0-9]+, .* of process [1-4] at prefork.c")));
  ASSERT_FALSE(all.empty());
  const json::array& accesses = all.front().at("accesses").as_array();
  EXPECT_NE(accesses.at(0).at("process"), accesses.at(1).at("process"));
  EXPECT_THAT(run_retread({"analyze", recording}).out,
              testing::AllOf(HasSubstr("in deposit"), testing::Not(HasSubstr("--stop-at"))));
}

TEST_P(BetweenProcesses, InvertedLocksAreACycle) {
  EXPECT_THAT(values_of(findings(record_workers("inversion")), "kind"), ElementsAre("deadlock"));
}

TEST_P(BetweenProcesses, WhatIsInOrderIsNoFinding) {
  for (const char* order : {"mutex", "semaphore", "spin_lock", "semaphore_set", "file_lock", "pipe",
                            "helper_thread", "one_by_one"}) {
    SCOPED_TRACE(order);
    expect_none(record({test_program("prefork"), GetParam(), order, "200"}));
  }
}

INSTANTIATE_TEST_SUITE_P(Memory, BetweenProcesses, testing::Values("anonymous", "file"),
                         [](const auto& one) { return one.param; });

}  // namespace
}  // namespace retread::test
