#include "constraints/rollback/attempts.h"

#include <gtest/gtest.h>

namespace retread::test {
namespace {

using namespace std::chrono_literals;

constexpr std::chrono::steady_clock::time_point midnight{24h};

TEST(Streaks, AnotherStrikeCostsNoAttemptWhileAGuardIsOnItsWay) {
  Streaks streaks;
  EXPECT_EQ(streaks.next_attempt(ThreadId{1}, 0, midnight), 0U);
  EXPECT_EQ(streaks.next_attempt(ThreadId{1}, 0, midnight + 1s, true), 0U);
  EXPECT_EQ(streaks.next_attempt(ThreadId{1}, 0, midnight + 1001ms, true), 1U);
  EXPECT_EQ(streaks.next_attempt(ThreadId{1}, 0, midnight + 3s), 2U);
}

TEST(Streaks, EndAfterFourAttemptsUnlessTheThreadGetsFurther) {
  Streaks streaks;
  for (std::uint32_t attempt = 0; attempt < 4; ++attempt)
    EXPECT_EQ(streaks.next_attempt(ThreadId{1}, 70, midnight), attempt);
  EXPECT_EQ(streaks.next_attempt(ThreadId{1}, 70, midnight), std::nullopt);
  EXPECT_EQ(streaks.next_attempt(ThreadId{1}, 0, midnight), std::nullopt)
      << "the effect has only left the log";
  EXPECT_EQ(streaks.next_attempt(ThreadId{2}, 70, midnight), 0U);
  EXPECT_EQ(streaks.next_attempt(ThreadId{1}, 80, midnight), 0U);
}

TEST(Streaks, TakeAFailureLongAfterTheLastForANewOne) {
  Streaks streaks;
  streaks.next_attempt(ThreadId{1}, 0, midnight);
  streaks.note_lost(ThreadId{1}, 1h);
  EXPECT_EQ(streaks.next_attempt(ThreadId{1}, 0, midnight + 2h), 1U);
  EXPECT_EQ(streaks.next_attempt(ThreadId{1}, 0, midnight + 24h), 0U);
}

TEST(ViolationBudget, RefillsByATenthOfTheTimeUpToABound) {
  ViolationBudget budget(midnight);
  budget.spend(budget.allowance(midnight, false), midnight);
  EXPECT_EQ(budget.allowance(midnight + 5s, false), 0s);
  EXPECT_EQ(budget.allowance(midnight + 20s, false), 2s);
  EXPECT_EQ(budget.allowance(midnight + 24h, false), 10s);
}

TEST(ViolationBudget, GivesAPresumedGuardNoPauseThatShows) {
  EXPECT_EQ(ViolationBudget(midnight).allowance(midnight + 24h, true), 40ms);
}

}  // namespace
}  // namespace retread::test
