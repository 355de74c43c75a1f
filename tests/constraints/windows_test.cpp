// Which guards are compiled from a trace. Each trace is typed, and no process is involved.
#include <gmock/gmock.h>

#include "constraints/learning/windows/training.h"
#include "tests/constraints/sample_constraints.h"

namespace retread::test {
namespace {

using testing::ElementsAre;
using testing::IsEmpty;

// One function without branches, whose sites lie in the order of their numbers.
class StraightCode final : public Code {
 public:
  bool leads(const Site& /*anchor*/, const Site& from, const Site& to) override {
    return to.offset > from.offset;
  }
  std::set<Site> exits(const Site& /*anchor*/, const std::set<Site>& closers) override {
    return {site_at(closers.rbegin()->offset + 1)};
  }
  std::optional<Site> outward_call(const Site& call) override { return call; }
  bool is_tail_call(const Site& /*site*/) override { return false; }
  bool is_dear_to_probe(const Site& /*site*/) override { return false; }
};

class Compiled : public testing::Test {
 protected:
  using enum EventType;
  static constexpr Address x = 0x10000;
  static constexpr Address y = 0x10008;
  static constexpr Address mutex = 0x20000;
  static constexpr Address other_mutex = 0x30000;
  static constexpr Address item = 0x800000;

  struct Typed {
    std::uint32_t site;
    EventType type;
    Address address;
    Address value = 0;
    std::uint8_t flags = 0;
    std::uint32_t work = 0;
    std::uint8_t depth = 0;
  };

  void run(std::uint32_t thread, std::initializer_list<Typed> events) {
    for (const Typed& event : events) {
      builder_->add(SiteName{.id = SiteId{event.site}, .site = site_at(event.site)});
      builder_->add(Event{.type = event.type,
                          .flags = event.flags,
                          .depth = event.depth,
                          .thread = ThreadId{thread},
                          .site = SiteId{event.site},
                          .cell = static_cast<std::uint32_t>(event.type <= unlock ? event.address : 0),
                          .work = event.work,
                          .address = event.address,
                          .value = event.value});
    }
  }

  // Each as "STAKE[ keyed][ tested]: ROLE ENTRY-EXIT, ...".
  std::vector<std::string> guards(bool passed = true) {
    constexpr std::array stakes{"unrelated", "split", "damage", "misuse"};
    constexpr std::array roles{"exclusive", "shared", "passes", "first", "second"};
    training_.add(std::move(*builder_).finish(), passed);
    builder_.emplace(training_.sites(), code_);
    candidates = training_.compile();
    std::vector<std::string> texts;
    for (const Candidate& candidate : candidates) {
      std::string text = stakes.at(static_cast<std::size_t>(candidate.facts.stake));
      text += std::string(candidate.guard.keyed ? " keyed" : "") +
              (candidate.facts.standing == Standing::tested ? " tested" : "") + ":";
      for (const Region& region : candidate.guard.regions) {
        text += std::string(" ") + roles.at(static_cast<std::size_t>(region.role)) + " " +
                std::to_string(region.entry.offset) + "-" +
                (region.exits.empty() ? "" : std::to_string(region.exits.begin()->offset));
      }
      texts.push_back(text);
    }
    return texts;
  }

  void update_in_two_sections(std::uint32_t thread, Address object) {
    run(thread, {{1, lock, object + 64},
                 {2, read, object},
                 {3, unlock, object + 64},
                 {4, lock, object + 64},
                 {5, write, object},
                 {6, unlock, object + 64}});
  }

  std::vector<Candidate> candidates;

 private:
  StraightCode code_;
  Training training_{code_, {}};
  std::optional<TraceBuilder> builder_{std::in_place, training_.sites(), code_};
};

TEST_F(Compiled, NothingComesOfAccessesUnderOneLock) {
  for (const std::uint32_t thread : {2, 3})
    run(thread,
        {{1, lock, mutex}, {2, read, x}, {3, write, x}, {4, read, y}, {5, write, y}, {6, unlock, mutex}});
  EXPECT_THAT(guards(), IsEmpty());
}

TEST_F(Compiled, AForkIsGuardedOnlyAgainstLocksThatItDoesNotHoldItself) {
  run(2, {{1, lock, mutex}, {2, unlock, mutex}, {3, lock, other_mutex}, {4, unlock, other_mutex}});
  run(3, {{5, lock, mutex},
          {6, forked, 0},
          {7, unlock, mutex},
          {8, lock, mutex},
          {9, unlock, mutex},
          {10, lock, other_mutex},
          {11, unlock, other_mutex}});
  EXPECT_THAT(guards(), ElementsAre("misuse: shared 3-5 exclusive 6-7"));
}

TEST_F(Compiled, AnUpdateInTwoSectionsIsGuardedFromBeforeItsFirstLock) {
  for (const std::uint32_t thread : {2, 3}) update_in_two_sections(thread, x);
  EXPECT_THAT(guards(), ElementsAre("damage keyed: exclusive 1-6"));
  EXPECT_THAT(candidates[0].pauses[site_at(1)], testing::Contains(site_at(4)));
}

TEST_F(Compiled, LongWorkThatThreadsWouldTakeTurnsAtIsForeseenToCostMuch) {
  for (std::uint32_t block = 0; block < 10; ++block) {
    for (const std::uint32_t thread : {2, 3})
      run(thread, {{1, read, x, 0, 0, 100 * block}, {2, write, x, 0, 0, 100 * block + 99}});
  }
  EXPECT_THAT(guards(), ElementsAre("damage keyed: exclusive 1-3"));
  EXPECT_EQ(candidates[0].facts.waiting_percent, 24);
}

TEST_F(Compiled, LongWorkThatARareWriterWaitsForIsForeseenToCostNothing) {
  for (std::uint32_t block = 0; block < 100; ++block) {
    for (const std::uint32_t thread : {2, 3})
      run(thread, {{1, read, x, 0, 0, 100 * block}, {2, read, x, 0, 0, 100 * block + 99}});
  }
  run(4, {{5, write, x}});
  EXPECT_THAT(guards(), ElementsAre("damage keyed: shared 1-3 exclusive 5-6"));
  EXPECT_EQ(candidates[0].facts.waiting_percent, 0);
}

TEST_F(Compiled, AGuardKnowsTheEntriesOfOthersInsideItsWindows) {
  for (const std::uint32_t thread : {2, 3})
    run(thread, {{1, read, x}, {2, update, item, 0, event_lasts}, {3, write, x}});
  ASSERT_THAT(guards(), testing::IsSupersetOf({"damage keyed: exclusive 1-4", "split keyed: exclusive 2-3"}));
  EXPECT_THAT(candidates[0].facts.inner, ElementsAre(site_at(2)));
  EXPECT_THAT(candidates[1].facts.inner, IsEmpty());
}

TEST_F(Compiled, AStayInAHelperLastsAsLongWhicheverWayTheHelperTakes) {
  run(2, {{1, call, 0}, {2, write, x, 0, 0, 0, 1}, {5, write, y}});
  run(3, {{7, read, x}, {8, read, y}, {9, read, x}});
  run(4, {{1, call, 0}, {3, write, x, 0, 0, 0, 1}});
  run(5, {{7, read, x}, {8, read, y}, {9, read, x}});
  EXPECT_THAT(guards(), testing::Contains(testing::AllOf(testing::HasSubstr("exclusive 2-6"),
                                                         testing::HasSubstr("exclusive 3-6"))));
}

TEST_F(Compiled, TwoRequestsOfOneThreadAreNoWindow) {
  for (const std::uint32_t thread : {2, 2, 3, 3}) {
    run(thread, {{4, lock, mutex}, {5, read, x}, {6, unlock, mutex}});
    run(thread, {{1, lock, mutex}, {2, update, x}, {3, unlock, mutex}, {7, wait, 0}});
  }
  EXPECT_THAT(guards(), IsEmpty());
}

TEST_F(Compiled, ACheckAndItsUseShareTheGuardThatAWriterTakes) {
  run(2, {{1, read, x}, {2, read, x}});
  run(3, {{5, write, x}});
  EXPECT_THAT(guards(), ElementsAre("damage keyed: shared 1-3 exclusive 5-6"));
}

TEST_F(Compiled, AThreadThatOnlyFoundTheCheckToFailCountsAsAnIntruder) {
  run(2, {{1, read, x}, {2, write, x}});
  run(3, {{1, read, x}});
  EXPECT_THAT(guards(), testing::Contains("damage keyed: exclusive 1-3"));
}

TEST_F(Compiled, AUseAfterTheUnlockIsKeyedByTheSlotThatLedToIt) {
  for (const Address slot : {x, x + 512}) {
    run(2, {{1, lock, mutex}, {2, read, slot, item + slot}, {3, unlock, mutex}, {4, read, item + slot + 16}});
    run(3, {{5, lock, mutex}, {6, write, slot}, {7, unlock, mutex}, {8, free, item + slot + 16}});
  }
  EXPECT_THAT(guards(), testing::Contains("damage keyed: shared 2-5 exclusive 6-9"));
}

TEST_F(Compiled, AnObjectThatIsHandedOverNeedsNoGuard) {
  run(2, {{1, write, item}, {2, write, item + 8}, {3, lock, mutex}, {4, write, x}, {5, unlock, mutex}});
  run(3, {{6, lock, mutex}, {7, read, x, item}, {8, unlock, mutex}, {9, read, item}, {10, read, item + 8}});
  // Only that the queue is written before it is read has been left to chance.
  EXPECT_THAT(guards(), ElementsAre("split: first 3-5 second 6-8"));
}

TEST_F(Compiled, AnObjectThatIsTakenOutUnderTheLockIsItsTakersAlone) {
  for (const std::uint32_t round : {0, 1}) {
    run(2 + round, {{1, lock, mutex},
                    {2, read, x, item},
                    {3, read, item + 8 * round},
                    {4, read, item + 8 * round},
                    {5, unlock, mutex}});
    run(3 - round, {{6, lock, mutex},
                    {7, read, x, item},
                    {8, write, x},
                    {9, unlock, mutex},
                    {10, write, item + 8 * round}});
  }
  EXPECT_THAT(guards(), testing::Not(testing::Contains(testing::StartsWith("damage"))));
}

TEST_F(Compiled, TwoFieldsThatAreReadInTheOtherOrderGetOneKey) {
  for (const Address object : {x, x + 512}) {
    run(2, {{1, write, object}, {2, write, object + 8}});
    run(3, {{4, read, object + 8}, {5, read, object}});
  }
  EXPECT_EQ(guards().at(0), "damage keyed: exclusive 1-3 shared 4-6");
  EXPECT_EQ(candidates[0].guard.regions.rbegin()->offset - candidates[0].guard.regions.begin()->offset, -8);
}

TEST_F(Compiled, ADistanceThatWasSeenOnceIsNoKey) {
  run(2, {{1, write, x}, {2, write, y}});
  run(3, {{4, read, y}, {5, read, x}});
  EXPECT_EQ(guards().at(0), "damage: exclusive 1-3 shared 4-6");
}

TEST_F(Compiled, AWindowThatAPassingRunHasHadIsTestedAndOneOfAFailedRunSuspected) {
  const auto interleave = [this] {
    run(2, {{1, lock, mutex}, {2, read, x}, {3, unlock, mutex}});
    run(3, {{7, lock, mutex}, {8, update, x}, {9, unlock, mutex}});
    run(2, {{4, lock, mutex}, {5, read, x}, {6, unlock, mutex}});
  };
  interleave();
  EXPECT_THAT(guards(false), ElementsAre("split keyed: shared 1-6 exclusive 7-9"));
  EXPECT_EQ(candidates[0].suspicion.value().window, (Window{site_at(2), site_at(5), site_at(8)}));
  interleave();
  EXPECT_THAT(guards(), ElementsAre("split keyed tested: shared 1-6 exclusive 7-9"));
}

TEST_F(Compiled, AnOrderIsKeptOnlyWhileEveryPassingRunHasHadIt) {
  run(2, {{1, write, x}});
  run(3, {{3, read, x}});
  EXPECT_THAT(guards(), ElementsAre("split: first 1-2 second 3-4"));
  run(3, {{3, read, x}});
  run(2, {{1, write, x}});
  EXPECT_THAT(guards(), IsEmpty());
}

TEST_F(Compiled, AnOrderThatCreationOrAWakeUpFixesNeedsNoGuard) {
  run(1, {{1, write, x}, {2, create, 2}, {3, write, y}, {4, wake, mutex}});
  run(2, {{5, read, x}, {6, woken, mutex}, {7, read, y}});
  EXPECT_THAT(guards(), IsEmpty());
}

TEST_F(Compiled, OppositeLockOrdersGetAGateUnlessALockAroundThemIsOne) {
  const auto nest = [this](std::uint32_t thread, std::uint32_t site, Address outer, Address inner) {
    run(thread,
        {{site, lock, outer}, {site + 1, lock, inner}, {site + 2, unlock, inner}, {site + 3, unlock, outer}});
  };
  for (const std::uint32_t thread : {2, 3}) {
    run(thread, {{1, lock, x}});
    thread == 2 ? nest(2, 2, mutex, other_mutex) : nest(3, 10, other_mutex, mutex);
    run(thread, {{20, unlock, x}});
  }
  EXPECT_THAT(guards(), IsEmpty());
  nest(2, 2, mutex, other_mutex);
  nest(3, 10, other_mutex, mutex);
  EXPECT_THAT(guards(), ElementsAre("damage: exclusive 2-4 exclusive 10-12"));
}

}  // namespace
}  // namespace retread::test
