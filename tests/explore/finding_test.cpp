// The default strategy finds bugs, leaves recordings that replay, and is silent about correct programs.
#include "tests/explore/explore_fixture.h"

namespace retread::test {
namespace {

TEST_F(ExploreTest, FindsAReadBetweenTwoWritesAmongAHundredWriters) {
  expect_failure(explore({"--runs", "200"}, buggy("two_variables", 100)), "killed by SIGABRT");
}

TEST_F(ExploreTest, FindsADeadlock) {
  expect_failure(explore({"--runs", "200"}, buggy("deadlock")), "deadlock");
}

TEST_F(ExploreTest, IsSilentAboutACorrectProgram) {
  const Outcome explored = explore({"--runs", "20"}, correct("queue"));
  EXPECT_EQ(explored.status, 0) << explored;
  EXPECT_FALSE(fs::exists(recording));
}

}  // namespace
}  // namespace retread::test
