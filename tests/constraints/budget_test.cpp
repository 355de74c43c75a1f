// The budget, on a made-up clock, and the lock behind a guard.
#include "constraints/guards/budget.h"

#include <gmock/gmock.h>

#include "constraints/guards/in_process/slot.h"
#include "constraints/guards/layout.h"
#include "tests/constraints/sample_constraints.h"

namespace retread::test {
namespace {

using namespace std::chrono_literals;
using testing::ElementsAre;
using testing::IsEmpty;

// Of 5%, the guards get half: 250 microseconds in each tick.
constexpr Budget::Time tick = 10ms;

using Expenses = std::vector<Budget::Expense>;

// How many ticks pass until the guard is dropped, up to 100,000.
int ticks_survived(Budget& budget, Stake stake, Budget::Time cost) {
  int ticks = 0;
  while (ticks < 100'000 && budget.settle(tick, Expenses{{0, stake, cost}}).empty()) ++ticks;
  return ticks;
}

TEST(Budget, KeepsWhatItCanPayFor) {
  Budget budget({5});
  EXPECT_EQ(ticks_survived(budget, Stake::unrelated, 249us), 100'000);
}

// At five times the income, a credit of C seconds lasts for 20 ln(1 + C / 80) seconds.
TEST(Budget, LetsMoreBeOverdrawnTheMoreIsAtStake) {
  for (const auto& [stake, ticks] :
       {std::pair(Stake::unrelated, 1), {Stake::split, 25}, {Stake::damage, 446}, {Stake::misuse, 3584}}) {
    Budget budget({5});
    EXPECT_NEAR(ticks_survived(budget, stake, 1250us), ticks, 2);
  }
}

TEST(Budget, ForgivesOneLongStallButAffordsNoSecondAtOnce) {
  Budget budget({5});
  EXPECT_EQ(budget.affordable_stall(Stake::unrelated, 100ms), 100ms);
  EXPECT_THAT(budget.settle(0ms, Expenses{{0, Stake::unrelated, 100ms}}), IsEmpty());
  EXPECT_EQ(budget.affordable_stall(Stake::unrelated, 100ms), 1ms);
  EXPECT_EQ(budget.affordable_stall(Stake::damage, 100ms), 100ms);
  EXPECT_THAT(budget.settle(4s, {}), IsEmpty());
  EXPECT_EQ(budget.affordable_stall(Stake::unrelated, 100ms), 100ms);
}

TEST(Budget, DropsTheDearestForItsStakeUntilTheRestFit) {
  Budget budget({5});
  budget.settle(24h, {});
  const Expenses expenses{
      {0, Stake::unrelated, 10us}, {1, Stake::unrelated, 150us}, {2, Stake::split, 200us}};
  std::vector<std::size_t> dropped;
  for (int ticks = 0; ticks < 100'000; ++ticks) {
    for (const std::size_t guard : budget.settle(tick, expenses)) dropped.push_back(guard);
  }
  EXPECT_THAT(dropped, ElementsAre(1));
}

TEST(Budget, KeepsACheapGuardThroughItsBurstsWhileADearOneOverdraws) {
  Budget budget({5});
  for (int ticks = 0; ticks < 300; ++ticks) {
    const Expenses expenses{{0, Stake::damage, 1250us}, {1, Stake::split, ticks % 20 == 0 ? 3ms : 0ms}};
    ASSERT_THAT(budget.settle(tick, expenses), IsEmpty()) << ticks;
  }
}

TEST(Budget, SavesForTwentySecondsAtMost) {
  Budget budget({5});
  budget.settle(24h, {});
  EXPECT_NEAR(ticks_survived(budget, Stake::split, 1250us), 446, 2);
}

class Placing : public testing::Test {
 protected:
  // Its one region is entered at the site with that number.
  GuardFacts& add(std::uint64_t entry, Stake stake, std::uint64_t rate) {
    const Guard guard{.regions = {{.entry = site_at(entry), .access = site_at(entry)}}};
    constraints_.add(guard, {.stake = stake});
    constraints_.sites[site_at(entry)].rate = rate;
    return constraints_.guards.at(guard);
  }

  std::vector<std::uint64_t> in_force(Overhead overhead = {}) {
    std::vector<std::uint64_t> entries;
    for (const PlacedGuard& placed : place_guards(constraints_, overhead)) {
      if (placed.fate == Fate::in_force) entries.push_back(placed.guard.regions.begin()->entry.offset);
    }
    return entries;
  }

 private:
  Constraints constraints_;
};

TEST_F(Placing, KeepsAGuardAgainstDamageWhateverItsRateUnlessTheBudgetIsZero) {
  add(1, Stake::split, 1000);
  add(2, Stake::split, 100'000'000);
  add(3, Stake::damage, 100'000'000);
  EXPECT_THAT(in_force(), ElementsAre(1, 3));
  EXPECT_THAT(in_force({0}), IsEmpty());
  EXPECT_THAT(in_force({Overhead::unlimited}), ElementsAre(1, 2, 3));
}

TEST_F(Placing, LeavesOutAGuardAroundLongWorkUnlessItIsProven) {
  add(1, Stake::damage, 1).waiting_percent = 1;
  add(2, Stake::split, 1).waiting_percent = 50;
  add(3, Stake::damage, 1).merge({.standing = Standing::proven, .waiting_percent = 50});
  add(4, Stake::damage, 1).waiting_percent = 50;
  add(5, Stake::damage, 1).merge({.standing = Standing::tested, .waiting_percent = 50});
  EXPECT_THAT(in_force(), ElementsAre(1, 3, 4));
}

TEST_F(Placing, HoldsNoThreadInsideAWindowThatHasLostItsGuard) {
  add(1, Stake::damage, 1)
      .merge({.standing = Standing::tested,
              .waiting_percent = 50,
              .inner = {site_at(2), site_at(3), site_at(4)}});
  add(2, Stake::split, 1);
  add(3, Stake::misuse, 1);
  add(4, Stake::split, 1).standing = Standing::proven;
  add(5, Stake::split, 1);
  EXPECT_THAT(in_force(), ElementsAre(3, 4, 5));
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
  slot.announce(true);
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
