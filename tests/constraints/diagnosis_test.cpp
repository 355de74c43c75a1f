// Typed traces for the diagnosis of a failure, and for the learned rules.
#include <gmock/gmock.h>

#include "constraints/diagnosis/fixes.h"
#include "constraints/rules/lock_order.h"
#include "tests/constraints/sample_constraints.h"

namespace retread::test {
namespace {

using Did = TraceStep::Kind;

constexpr Address datum = 0x1000;
constexpr Address one_lock = 0x2000;
constexpr Address other_lock = 0x3000;

TraceStep step_of(std::uint32_t thread, Did kind, std::uint64_t site, Address address) {
  return {
      .kind = kind, .size = word_size, .thread = ThreadId{thread}, .address = address, .site = site_at(site)};
}

// The first fix's regions, as the offsets from, to, from, to.
std::vector<std::uint64_t> first_fix(const RunTrace& failure, RuleKind kind, const RunTrace& delayed = {}) {
  const Rule rule = fixes_for(find_suspects(failure, {}).at(0), failure, delayed, {}).at(0).rule;
  EXPECT_EQ(rule.kind, kind);
  return {rule.regions[0].from.offset, rule.regions[0].to.value().offset, rule.regions[1].from.offset,
          rule.regions[1].to.value().offset};
}

TEST(Diagnosing, HoldsAnIntruderBeforeItTakesTheLock) {
  const RunTrace failure({step_of(2, Did::lock, 1, one_lock), step_of(2, Did::read, 2, datum),
                          step_of(2, Did::unlock, 3, one_lock), step_of(3, Did::lock, 11, one_lock),
                          step_of(3, Did::write, 12, datum), step_of(3, Did::unlock, 13, one_lock),
                          step_of(2, Did::lock, 4, one_lock), step_of(2, Did::write, 5, datum)});
  EXPECT_THAT(first_fix(failure, RuleKind::exclusion), testing::ElementsAre(1, 5, 11, 12));
}

TEST(Diagnosing, SeesNoWindowAcrossAWait) {
  const RunTrace failure({step_of(2, Did::read, 1, datum), step_of(2, Did::wait, 2, one_lock),
                          step_of(3, Did::write, 11, datum), step_of(2, Did::read, 3, datum)});
  EXPECT_THAT(find_suspects(failure, {}),
              testing::Each(testing::Field(&Suspect::kind, testing::Ne(Suspect::Kind::intrusion))));
}

TEST(Diagnosing, FindsTheMissingWriteInADelayedRun) {
  const RunTrace failure({step_of(2, Did::read, 1, datum)});
  const RunTrace delayed({step_of(1, Did::write, 7, datum), step_of(2, Did::read, 1, datum)});
  EXPECT_THAT(first_fix(failure, RuleKind::order, delayed), testing::ElementsAre(7, 7, 1, 1));
}

TEST(Diagnosing, FindsADeadlock) {
  const RunTrace failure({step_of(2, Did::lock, 1, one_lock), step_of(3, Did::lock, 11, other_lock),
                          step_of(3, Did::wants_lock, 12, one_lock),
                          step_of(2, Did::wants_lock, 2, other_lock)});
  EXPECT_THAT(first_fix(failure, RuleKind::nesting), testing::ElementsAre(1, 2, 11, 12));
}

std::size_t rules_for(const std::vector<std::vector<Address>>& nestings) {
  LockOrder order;
  std::vector<RegionPair> found;
  std::uint32_t site = 0;
  for (const std::vector<Address>& locks : nestings) {
    std::vector<LockOrder::Acquisition> held;
    for (const Address lock : locks) {
      order.acquired(held, {lock, SiteId{++site}}, found);
      held.push_back({lock, SiteId{site}});
    }
  }
  return found.size();
}

TEST(LockOrders, MakeARuleOnlyIfTheyCanDeadlock) {
  EXPECT_EQ(rules_for({{1, 2}, {2, 1}}), 1);
  EXPECT_EQ(rules_for({{1, 2}, {2, 3}, {3, 1}}), 1);
  EXPECT_EQ(rules_for({{1, 2}, {2, 3}, {1, 3}}), 0);
  EXPECT_EQ(rules_for({{9, 1, 2}, {9, 2, 1}}), 0);
}

}  // namespace
}  // namespace retread::test
