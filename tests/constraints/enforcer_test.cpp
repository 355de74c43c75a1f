#include "constraints/enforcement/enforcer.h"

#include <gmock/gmock.h>

#include <cstring>
#include <future>

#include "constraints/file/planner.h"
#include "tests/constraints/sample_constraints.h"

namespace retread::test {
namespace {

using namespace std::chrono_literals;
using Result = retread::Outcome;

constexpr Address a = 0x1000;
constexpr Address b = 0x2000;
constexpr Traits reads_on = any_order | trait_reads | trait_continues;
constexpr Traits writes_on = any_order | trait_writes | trait_continues;
constexpr Traits writes_last = any_order | trait_writes;

Violation violation_in(const Message& message) {
  Violation violation;
  std::memcpy(&violation, message.bytes.data(), sizeof violation);
  return violation;
}

// Any test thread may act for any worker, as long as no two do so at once.
class Enforcing : public testing::Test {
 protected:
  // By default a stall outlasts the test, so that one that ends was resolved or given up.
  void start(Constraints constraints, std::chrono::milliseconds limit = 60s) {
    constraints.stall_limit = limit;
    image_.emplace(constraints);
    plan_.emplace(image_->plan());
    enforcer = std::make_unique<Enforcer>(*plan_, *mailbox_);
    first = enforcer->thread_created(nullptr, ThreadId{1}, 0, 0);
    second = enforcer->thread_created(first, ThreadId{2}, 0, 0);
  }

  void touch(Worker* worker, std::uint32_t site, Address address) {
    const AccessKind kind = plan_->has(SiteId{site}, trait_writes) ? AccessKind::write : AccessKind::read;
    enforcer->access(*worker, SiteId{site}, address, word_size, kind);
    enforcer->access_done(*worker);
  }
  // Returns once the access has stalled.
  std::future<void> stall(Worker* worker, std::uint32_t site, Address address) {
    auto access = std::async(std::launch::async, [=, this] { touch(worker, site, address); });
    while (worker->queued_since == 0 && worker->need == Worker::Need::none) {
      if (access.wait_for(1ms) == std::future_status::timeout) continue;
      ADD_FAILURE() << "site " << site << " did not stall";
      break;
    }
    return access;
  }

  using Report = std::pair<ViolationKind, Result>;
  std::vector<Report> reports() {
    std::vector<Report> all;
    for (Message message{}; mailbox_->take(message);) {
      last_report = violation_in(message);
      all.emplace_back(last_report.kind, last_report.outcome);
    }
    return all;
  }
  void expect_only(ViolationKind kind, Result outcome) {
    EXPECT_THAT(reports(), testing::ElementsAre(Report{kind, outcome}));
  }
  // The processor time that a LifeTx gets after site 1, until site 2 gives up waiting for it.
  std::int64_t work_until_overtaken() {
    first->kernel_id = gettid();
    touch(first, 1, a);
    const std::int64_t before = first->processor_time();
    auto write = stall(second, 2, a);
    while (write.wait_for(0s) != std::future_status::ready) {
    }
    expect_only(ViolationKind::lifetx, Result::unresolved);
    return first->processor_time() - before;
  }

  std::unique_ptr<Enforcer> enforcer;
  Worker* first = nullptr;
  Worker* second = nullptr;
  Violation last_report;

 private:
  std::unique_ptr<Mailbox> mailbox_ = std::make_unique<Mailbox>();
  std::optional<PlanImage> image_;
  std::optional<Plan> plan_;
};

Constraints use_after_init() {
  Constraints constraints = constraints_with({trait_shared | trait_reads, writes_last, writes_last});
  constraints.sites[site_at(1)].predecessors = constraints.sites[site_at(1)].sources = {site_at(2)};
  return constraints;
}

TEST(Ledger, LosesNothingWhileNobodyReadsItsReports) {
  const PlanImage image(use_after_init());
  const Plan plan = image.plan();
  const auto mailbox = std::make_unique<Mailbox>();
  const auto ledger = std::make_unique<Ledger>(plan, *mailbox, nullptr);
  const Worker worker;
  constexpr std::uint64_t repeats = 5000;
  for (std::uint64_t stall = 0; stall < repeats; ++stall)
    ledger->avoided(worker, {.site = SiteId{1}, .nanoseconds = kernel::nanoseconds_per_second}, 0);
  ledger->avoided(worker, {.site = SiteId{2}}, 0);
  ledger->report_counts();
  std::map<SiteId, std::uint64_t> counts;
  for (Message message{}; mailbox->take(message);) {
    const Violation violation = violation_in(message);
    counts[violation.site] += violation.count;
  }
  EXPECT_EQ(mailbox->dropped(), 0U);
  EXPECT_THAT(counts, testing::ElementsAre(std::pair(SiteId{1}, repeats), std::pair(SiteId{2}, 1U)));
}

TEST_F(Enforcing, HoldsAWriteUntilTheReadersLifeTxEnds) {
  Constraints constraints = constraints_with({reads_on, writes_last, trait_cutpoint});
  constraints.sites[site_at(2)].predecessors = {site_at(1)};
  start(constraints);
  touch(first, 1, a);
  auto write = stall(second, 2, a);
  enforcer->mark(*first, SiteId{3});
  write.get();
  expect_only(ViolationKind::lifetx, Result::stalled);
  EXPECT_EQ(last_report.site, SiteId{2});
  EXPECT_EQ(last_report.other, SiteId{1});
  EXPECT_EQ(last_report.other_thread, ThreadId{1});
}

TEST_F(Enforcing, HoldsARacingWriteUntilTheReaderHasUsedWhatItReadLast) {
  Constraints constraints = constraints_with({reads_on, writes_last | trait_racy, any_order | trait_reads});
  constraints.sites[site_at(2)].predecessors = {site_at(1), site_at(3)};
  start(constraints);
  touch(first, 1, a);
  auto write = stall(second, 2, a);
  // The further wait is no longer than the stall so far.
  EXPECT_EQ(write.wait_for(1s), std::future_status::timeout);
  touch(first, 3, a);
  EXPECT_EQ(write.wait_for(10ms), std::future_status::timeout);
  enforcer->waiting(*first, WaitKind::outside);
  write.get();
  expect_only(ViolationKind::lifetx, Result::stalled);
}

TEST_F(Enforcing, LetsReadersShare) {
  start(constraints_with({reads_on}));
  touch(first, 1, a);
  touch(second, 1, a);
  EXPECT_THAT(reports(), testing::IsEmpty());
}

TEST_F(Enforcing, TakesAReadAsTheWriteThatFollowsIt) {
  Constraints constraints = constraints_with({reads_on, writes_last});
  constraints.sites[site_at(1)].ahead[{site_at(2), 0}] = false;
  constraints.sites[site_at(1)].predecessors = {site_at(2)};
  start(constraints);
  touch(first, 1, a);
  auto read = stall(second, 1, a);
  touch(first, 2, a);
  read.get();
  expect_only(ViolationKind::lifetx, Result::stalled);
}

TEST_F(Enforcing, HoldsAUseUntilItsInitialisation) {
  start(use_after_init());
  auto use = stall(second, 1, a);
  touch(first, 2, a);
  use.get();
  expect_only(ViolationKind::premature, Result::stalled);
}

TEST_F(Enforcing, HoldsAnAccessWhosePredecessorIsUntested) {
  start(use_after_init());
  touch(first, 3, a);
  auto use = stall(second, 1, a);
  touch(first, 2, a);
  use.get();
  expect_only(ViolationKind::predecessor, Result::stalled);
}

TEST_F(Enforcing, AllowsADependenceOnceAStallForItHasFailed) {
  start(use_after_init(), 20ms);
  touch(second, 1, a);
  expect_only(ViolationKind::premature, Result::unresolved);
  EXPECT_GE(last_report.nanoseconds, 20'000'000);
  touch(second, 1, b);
  EXPECT_THAT(reports(), testing::IsEmpty());
}

TEST_F(Enforcing, DoesNotWaitForAThreadThatWaitsToJoinIt) {
  start(use_after_init());
  enforcer->before_sync(*first, SiteId::unknown, {.op = SyncOp::join, .object = 0x5000, .caller = {}});
  touch(second, 1, a);
  expect_only(ViolationKind::premature, Result::unresolved);
  EXPECT_LT(last_report.nanoseconds, 10'000'000'000);
}

TEST_F(Enforcing, BreaksACycleOfStalls) {
  Constraints constraints = constraints_with({writes_on, writes_last});
  constraints.sites[site_at(2)].predecessors = {site_at(1)};
  start(constraints);
  touch(first, 1, a);
  touch(second, 1, b);
  auto crossing = stall(first, 2, b);
  touch(second, 2, a);
  crossing.get();
  EXPECT_THAT(reports(), testing::Contains(Report{ViolationKind::lifetx, Result::unresolved}));
  EXPECT_LT(last_report.nanoseconds, 10'000'000'000);
}

TEST_F(Enforcing, BreaksACycleThroughALockThatIsNotProbed) {
  Constraints constraints = constraints_with({writes_on, writes_last});
  constraints.sites[site_at(2)].predecessors = {site_at(1)};
  start(constraints);
  const SyncCall lock{.op = SyncOp::mutex_lock, .object = b, .caller = {}};
  enforcer->before_sync(*second, SiteId::unknown, lock);
  enforcer->after_sync(*second, SiteId::unknown, lock, 0);
  touch(first, 1, a);
  enforcer->before_sync(*first, SiteId::unknown, lock);
  touch(second, 2, a);
  expect_only(ViolationKind::lifetx, Result::unresolved);
  EXPECT_LT(last_report.nanoseconds, 10'000'000'000);
}

TEST_F(Enforcing, DoesNotWaitWhenNoAccessWouldDoAsThePredecessor) {
  start(constraints_with({writes_last, writes_last}));
  touch(first, 1, a);
  touch(second, 2, a);
  expect_only(ViolationKind::predecessor, Result::unresolved);
  EXPECT_LT(last_report.nanoseconds, 10'000'000'000);
}

class Outgrown : public Enforcing {
 protected:
  // Sites 1 to 3 are those of use_after_init, and each further one makes a violation of its own.
  void outgrow(Traits of_the_use, std::chrono::milliseconds limit) {
    Constraints constraints = use_after_init();
    constraints.sites[site_at(1)].traits |= of_the_use;
    outgrow(constraints, limit);
  }
  void outgrow(Constraints constraints, std::chrono::milliseconds limit) {
    const std::uint32_t last = 4 + Overhead().violations_of_a_bug();
    for (std::uint32_t site = 4; site <= last; ++site)
      constraints.sites[site_at(site)] = constraints.sites[site_at(3)];
    start(constraints, limit);
    for (std::uint32_t site = 4; site <= last; ++site) {
      touch(first, 2, b + site * word_size);
      touch(second, site, b + site * word_size);
    }
    reports();
  }
  void expect_whole_stall() {
    touch(second, 1, a);
    expect_only(ViolationKind::premature, Result::unresolved);
    EXPECT_GE(last_report.nanoseconds, 20'000'000);
  }
};

TEST_F(Outgrown, TrainingGetsShortStallsWithoutASignOfABug) {
  outgrow(0, 10s);
  touch(second, 1, a);
  expect_only(ViolationKind::premature, Result::unresolved);
  EXPECT_LT(last_report.nanoseconds, 10'000'000'000);
}

TEST_F(Outgrown, TrainingStillWaitsForARace) {
  outgrow(trait_racy, 20ms);
  expect_whole_stall();
}

TEST_F(Outgrown, TrainingStopsWaitingForRoutineWorkThatRaces) {
  Constraints constraints = constraints_with({reads_on | trait_racy, writes_last | trait_racy, writes_last});
  constraints.sites[site_at(1)].executions = 16;
  constraints.sites[site_at(2)].predecessors = {site_at(1)};
  outgrow(constraints, 2s);
  EXPECT_LT(work_until_overtaken(), 1'000'000'000);
}

TEST_F(Outgrown, TrainingStillWaitsForASleeper) {
  outgrow(0, 20ms);
  enforcer->waiting(*first, WaitKind::sleep);
  expect_whole_stall();
}

TEST_F(Enforcing, EndsALifeTxThatLingersOnceAndForAll) {
  Constraints constraints = constraints_with({reads_on, writes_last});
  constraints.sites[site_at(2)].predecessors = {site_at(1)};
  start(constraints, 20ms);
  for (const Address address : {a, b}) {
    touch(first, 1, address);
    touch(second, 2, address);
  }
  expect_only(ViolationKind::lifetx, Result::unresolved);
}

TEST_F(Enforcing, ServesAWaiterBeforeTheThreadThatItWaitedFor) {
  Constraints constraints = constraints_with({writes_on, writes_last, trait_cutpoint, writes_on});
  constraints.sites[site_at(2)].predecessors = {site_at(1)};
  constraints.sites[site_at(4)].predecessors = {site_at(2)};
  start(constraints);
  touch(first, 1, a);
  auto waiter = stall(second, 2, a);
  while (first->sleepers == 0) std::this_thread::yield();
  enforcer->mark(*first, SiteId{3});
  touch(first, 4, a);
  EXPECT_EQ(waiter.wait_for(10s), std::future_status::ready);
  enforcer->mark(*first, SiteId{3});
  waiter.get();
  expect_only(ViolationKind::lifetx, Result::stalled);
}

TEST_F(Enforcing, ForgetsClaimsOnReallocatedMemory) {
  start(constraints_with({writes_on}));
  touch(first, 1, a);
  enforcer->allocated(a, 64);
  touch(second, 1, a);
  EXPECT_THAT(reports(), testing::IsEmpty());
}

TEST_F(Enforcing, ForgetsClaimsInANewBlockOfAnySizeAndNoOthers) {
  start(constraints_with({writes_on}), 20ms);
  Address block = Address{1} << 32U;
  for (const std::size_t size : {std::size_t{40} << 10U, std::size_t{8} << 20U, std::size_t{1} << 30U}) {
    block += Address{1} << 32U;
    for (Address at = 0; at < size; at += size / 256) touch(first, 1, block + at);
    enforcer->allocated(block, size);
    for (Address at = 0; at < size; at += size / 256) touch(second, 1, block + at);
    EXPECT_THAT(reports(), testing::IsEmpty()) << size;
  }
  touch(first, 1, block + 64);
  enforcer->allocated(block, 64);
  touch(second, 1, block + 64);
  EXPECT_THAT(reports(), testing::Contains(Report{ViolationKind::lifetx, Result::unresolved}));
}

TEST_F(Enforcing, KeepsALifeTxOpenUntilItsLastUnlockHasReturned) {
  Constraints constraints = constraints_with({writes_last | trait_call, writes_last});
  constraints.sites[site_at(2)].predecessors = {site_at(1)};
  start(constraints);
  const SyncCall unlock{.op = SyncOp::mutex_unlock, .object = a, .caller = {}};
  enforcer->before_sync(*first, SiteId{1}, unlock);
  auto destruction = stall(second, 2, a);
  enforcer->after_sync(*first, SiteId{1}, unlock, 0);
  destruction.get();
  expect_only(ViolationKind::lifetx, Result::stalled);
}

TEST_F(Enforcing, StopsWaitingForRoutineWorkLongBeforeTheLimit) {
  Constraints constraints = constraints_with({reads_on, writes_last});
  constraints.sites[site_at(1)].executions = 16;
  constraints.sites[site_at(2)].predecessors = {site_at(1)};
  start(constraints, 400ms);
  EXPECT_LT(work_until_overtaken(), 300'000'000);
}

TEST_F(Enforcing, LetsAnAllowedSiteIntoALifeTx) {
  Constraints constraints = constraints_with({reads_on, writes_last});
  constraints.sites[site_at(2)].predecessors = constraints.sites[site_at(2)].allowed = {site_at(1)};
  start(constraints, 20ms);
  touch(first, 1, a);
  touch(second, 2, a);
  EXPECT_THAT(reports(), testing::IsEmpty());
}

// Sites 1 to 2 are the first region, and site 3 is the second.
Constraints with_rule(RuleKind kind, ViolationKind origin = ViolationKind::hot_fix,
                      std::optional<std::int64_t> distance = {}) {
  Constraints constraints = constraints_with({trait_reads, trait_writes, trait_writes});
  constraints.rules.insert({origin,
                            kind,
                            {{{site_at(1), site_at(2), site_at(1)}, {site_at(3), site_at(3), site_at(3)}}},
                            distance});
  return constraints;
}

TEST_F(Enforcing, KeepsAThreadOutOfARegionOnlyWhileAnotherIsInIt) {
  start(with_rule(RuleKind::exclusion), 20ms);
  touch(first, 1, a);
  touch(first, 2, a);
  touch(second, 3, b);
  touch(first, 1, a);
  enforcer->waiting(*first, WaitKind::outside);
  touch(second, 3, b);
  EXPECT_THAT(reports(), testing::IsEmpty());
  touch(first, 1, a);
  enforcer->waiting(*first, WaitKind::sleep);
  touch(second, 3, b);
  expect_only(ViolationKind::hot_fix, Result::unresolved);
  EXPECT_GE(last_report.nanoseconds, 20'000'000);
}

TEST_F(Enforcing, KeepsAnOrderForEachObject) {
  start(with_rule(RuleKind::order, ViolationKind::hot_fix, 8), 20ms);
  touch(first, 2, a + 8);
  touch(second, 3, a);
  EXPECT_THAT(reports(), testing::IsEmpty());
  touch(second, 3, b);
  expect_only(ViolationKind::hot_fix, Result::unresolved);
  enforcer->allocated(a, 16);
  touch(second, 3, a);
  expect_only(ViolationKind::hot_fix, Result::unresolved);
}

TEST_F(Enforcing, SwitchesOffALearnedRuleThatKeepsFailing) {
  start(with_rule(RuleKind::order, ViolationKind::descriptor), 20ms);
  for (int round = 0; round < 100; ++round) touch(second, 3, a);
  const std::vector<Report> all = reports();
  EXPECT_LT(all.size(), 10);
  EXPECT_THAT(all, testing::Contains(Report{ViolationKind::too_slow, Result::observed}));
}

TEST_F(Enforcing, SwitchesOffASiteThatRunsTooOften) {
  start(constraints_with({writes_last}));
  for (int round = 0; round < 2'000'000; ++round) touch(first, 1, a);
  expect_only(ViolationKind::too_hot, Result::observed);
}

}  // namespace
}  // namespace retread::test
