// The budget, on a made-up clock, and the lock behind a guard.
#include "constraints/guards/budget.h"

#include <gmock/gmock.h>

#include "constraints/guards/in_process/slot.h"

namespace retread::test {
namespace {

using namespace std::chrono_literals;
using testing::ElementsAre;
using testing::IsEmpty;

// Of 5%, the guards get half: 250 microseconds in each tick.
constexpr Budget::Time tick = 10ms;

// How many ticks pass until the guard is dropped, up to a million.
int ticks_survived(Budget& budget, Stake stake, Budget::Time cost) {
  int ticks = 0;
  while (ticks < 1'000'000 && budget.settle(tick, {{0, stake, cost}}).empty()) ++ticks;
  return ticks;
}

TEST(Budget, KeepsWhatItCanPayFor) {
  Budget budget({5});
  EXPECT_EQ(ticks_survived(budget, Stake::unrelated, 250us), 1'000'000);
}

TEST(Budget, LetsMoreBeOverdrawnTheMoreIsAtStake) {
  for (const auto& [stake, ticks] :
       {std::pair(Stake::split, 1), {Stake::damage, 501}, {Stake::misuse, 10'001}}) {
    Budget budget({5});
    EXPECT_EQ(ticks_survived(budget, stake, 1250us), ticks);
  }
}

TEST(Budget, ForgivesOneLongStallButAffordsNoSecondAtOnce) {
  Budget budget({5});
  EXPECT_EQ(budget.affordable_stall(Stake::split, 100ms), 100ms);
  EXPECT_THAT(budget.settle(0ms, {{0, Stake::split, 100ms}}), IsEmpty());
  EXPECT_EQ(budget.affordable_stall(Stake::split, 100ms), 1ms);
  EXPECT_EQ(budget.affordable_stall(Stake::damage, 100ms), 100ms);
  EXPECT_THAT(budget.settle(4s, {}), IsEmpty());
  EXPECT_EQ(budget.affordable_stall(Stake::split, 100ms), 100ms);
}

TEST(Budget, DropsTheDearestForItsStakeUntilTheRestFit) {
  Budget budget({5});
  const std::vector<Budget::Expense> expenses{
      {0, Stake::unrelated, 10us}, {1, Stake::unrelated, 150us}, {2, Stake::split, 200us}};
  EXPECT_THAT(budget.settle(tick, expenses), IsEmpty());
  EXPECT_THAT(budget.settle(tick, expenses), ElementsAre(1));
}

TEST(Budget, SavesForTwentySecondsAtMost) {
  Budget budget({5});
  budget.settle(24h, {});
  EXPECT_EQ(ticks_survived(budget, Stake::split, 1250us), 501);
}

TEST(Budget, PlacesAGuardAgainstDamageWhateverItsRateUnlessItIsZero) {
  const std::vector<Budget::Expense> expenses{
      {0, Stake::split, 1ms}, {1, Stake::split, 1s}, {2, Stake::damage, 1s}};
  EXPECT_THAT(Budget({5}).foresee(expenses), ElementsAre(1));
  EXPECT_THAT(Budget({0}).foresee(expenses), testing::UnorderedElementsAre(0, 1, 2));
  EXPECT_THAT(Budget({Overhead::unlimited}).foresee(expenses), IsEmpty());
}

TEST(GuardSlot, IsSharedOrExclusive) {
  Slot slot;
  const Slot::Hold one = slot.try_take(1, {}).value();
  const Slot::Hold two = slot.try_take(1, {}).value();
  EXPECT_FALSE(slot.try_take(Slot::exclusive, one));
  EXPECT_FALSE(slot.release(two));
  EXPECT_FALSE(slot.try_take(Slot::exclusive, {}));
  EXPECT_TRUE(slot.try_take(Slot::exclusive, one));
  EXPECT_FALSE(slot.try_take(1, {}));
}

TEST(GuardSlot, KeepsNewSharersOutForAWaitingWriterAndWakesIt) {
  Slot slot;
  const Slot::Hold hold = slot.try_take(1, {}).value();
  slot.word |= Slot::sleepers | Slot::writer_waits;
  EXPECT_FALSE(slot.try_take(1, {}));
  EXPECT_TRUE(slot.release(hold));
  EXPECT_TRUE(slot.try_take(Slot::exclusive, {}));
}

TEST(GuardSlot, IsNotReleasedByAHolderThatHasLostIt) {
  Slot slot;
  const Slot::Hold lost = slot.try_take(Slot::exclusive, {}).value();
  EXPECT_FALSE(slot.revoke());
  EXPECT_TRUE(slot.try_take(Slot::exclusive, {}));
  EXPECT_FALSE(slot.release(lost));
  EXPECT_FALSE(slot.try_take(1, {}));
}

}  // namespace
}  // namespace retread::test
