// The tables that the explorer keeps inside the program.
#include <gtest/gtest.h>

#include "explorer/in_process/delay/trap_set.h"
#include "explorer/in_process/dependence_finder.h"
#include "tests/explore/typed_run.h"

namespace retread::explorer {
namespace {

class Dependences : public testing::Test {
 protected:
  void write(std::uint32_t thread, char site, Address address = page_size) {
    finder.access(ThreadId{thread}, {site_named(site), Place{static_cast<std::uint64_t>(site)}}, address, 4,
                  AccessKind::write);
  }
  [[nodiscard]] std::string found() const {
    std::string text;
    for (const auto& [first, then] : finder.found())
      text += {static_cast<char>(first.site), static_cast<char>(then.site), ' '};
    return text;
  }

  DependenceFinder finder;
};

TEST_F(Dependences, LeaveOutWhatCreationAndJoiningOrder) {
  write(1, 'A');
  finder.thread_created(ThreadId{1}, ThreadId{2});
  write(2, 'B');
  write(1, 'C');
  write(2, 'D');
  finder.joined(ThreadId{1}, ThreadId{2});
  write(1, 'E');
  EXPECT_EQ(found(), "BC CD ");
}

TEST_F(Dependences, EndWhereMemoryIsReused) {
  constexpr std::array<Address, 3> addresses{page_size - 8, page_size + 8, 2 * page_size + 8};
  for (const Address address : addresses) write(1, 'A', address);
  finder.forget(page_size - 16, page_size + 24);
  write(2, 'B', addresses[0]);
  write(2, 'C', addresses[1]);
  write(2, 'D', addresses[2]);
  EXPECT_EQ(found(), "AD ");
}

TEST_F(Dependences, EndWhereReusedMemoryCrossesARoundAddress) {
  constexpr Address round = Address{1} << 32U;
  for (const Address address : {round - 8, round}) write(1, 'A', address);
  finder.forget(round - 8, 16);
  for (const Address address : {round - 8, round}) write(2, 'B', address);
  EXPECT_EQ(found(), "");
}

TEST_F(Dependences, LeadFromAReadToTheNextWrite) {
  finder.access(ThreadId{1}, {site_named('A'), Place{'A'}}, page_size, 4, AccessKind::read);
  write(2, 'B');
  EXPECT_EQ(found(), "AB ");
}

TEST(SyncEvents, AMutexWhoseOwnerHasDiedIsTaken) {
  const auto locks_after = [](int result) {
    int count = 0;
    for_each_event_after(SyncCall{SyncOp::mutex_lock, Patience::none, page_size, 0, {}}, result,
                         [&](const SyncEvent& event) { count += event.type == EventType::lock ? 1 : 0; });
    return count;
  };
  EXPECT_EQ(locks_after(EOWNERDEAD), 1);
  EXPECT_EQ(locks_after(EBUSY), 0);
}

Touch touch_at(std::uint32_t thread, char site, std::int64_t delays) {
  return {{ThreadId{thread}, site_named(site), true}, 64, 4, false, delays * delay_length};
}

TEST(TrapSet, TakesOnlyNearMissesOfTwoThreads) {
  TrapSet traps({});
  EXPECT_EQ(traps.touch(touch_at(1, 'A', 0)), 0);
  EXPECT_EQ(traps.touch(touch_at(1, 'B', 0)), 0);
  EXPECT_EQ(traps.touch(touch_at(2, 'C', 2)), 0);
  EXPECT_EQ(traps.touch(touch_at(1, 'A', 2)), Trap::certain);
  EXPECT_EQ(traps.touch(touch_at(1, 'B', 9)), 0);
}

TEST(TrapSet, LetsFutileDelaysDecayToNothing) {
  TrapSet traps(std::array{Trap{{site_named('A'), site_named('B')}}});
  std::int64_t delays = 0;
  for (std::uint32_t before = Trap::certain + 1; before != 0; ++delays) {
    const std::uint32_t chance = traps.touch(touch_at(1, 'A', delays));
    ASSERT_LT(chance, std::exchange(before, chance));
    traps.delay_ended(touch_at(1, 'A', delays), (delays + 1) * delay_length);
  }
  EXPECT_GT(delays, 3);
}

TEST(TrapSet, DropsAPairWhenADelayOfOneHoldsUpTheOther) {
  for (const bool held_up : {false, true}) {
    TrapSet traps(std::array{Trap{{site_named('A'), site_named('B')}}});
    traps.thread_started(ThreadId{2}, held_up ? 0 : delay_length - 1);
    traps.touch(touch_at(1, 'A', 0));
    traps.delay_ended(touch_at(1, 'A', 0), delay_length);
    EXPECT_EQ(traps.touch(touch_at(2, 'B', 1)) == 0, held_up);
  }
}

}  // namespace
}  // namespace retread::explorer
