#include "tests/constraints/trace.h"

namespace retread::test {
namespace {

using PSet = LearnerTrace;
using Sharing = LearnerTrace;

// The cases of figure 5.1 in Jie Yu's thesis.
TEST_F(PSet, HoldsOnlyImmediateRemoteDependences) {
  write(t1, "W1", a);
  read(t2, "R1", a);
  read(t2, "R2", a);
  read(t3, "R3", a);
  write(t1, "W2", a);
  write(t2, "W3", a);
  write(t2, "W4", a);
  EXPECT_EQ(pset("W1"), Names{});
  EXPECT_EQ(pset("R1"), Names{"W1"});
  EXPECT_EQ(pset("R2"), Names{});
  EXPECT_EQ(pset("R3"), Names{"W1"});
  EXPECT_EQ(pset("W2"), (Names{"R2", "R3"}));
  EXPECT_EQ(pset("W3"), Names{"W2"});
  EXPECT_EQ(pset("W4"), Names{});
}

TEST_F(PSet, LeavesOutAWriteThatItsOwnThreadReadBack) {
  write(t1, "W1", a);
  read(t1, "R1", a);
  read(t2, "R2", a);
  EXPECT_EQ(pset("R2"), Names{});
}

TEST_F(PSet, LeavesOutAReadBeforeTheWritersOwn) {
  read(t1, "early", a);
  read(t2, "own", a);
  read(t3, "late", a);
  write(t2, "W", a);
  EXPECT_EQ(pset("W"), Names{"late"});
}

TEST_F(PSet, TellsWordsApart) {
  write(t1, "low", a);
  write(t1, "high", a + 4);
  read(t2, "narrow", a + 5, 1);
  read(t3, "wide", a, 8);
  EXPECT_EQ(pset("narrow"), Names{"high"});
  EXPECT_EQ(pset("wide"), (Names{"high", "low"}));
}

TEST_F(PSet, StartsAfreshInReallocatedMemory) {
  write(t1, "old", a);
  write(t1, "neighbour", b);
  learner.allocated(a, 16);
  read(t2, "new", a);
  read(t2, "kept", b);
  EXPECT_EQ(pset("new"), Names{});
  EXPECT_EQ(pset("kept"), Names{"neighbour"});
}

TEST_F(Sharing, IgnoresWhatCreationAndJoinOrder) {
  constexpr ThreadId child{5};
  write(ThreadId::main, "set up", a);
  learner.thread_started(ThreadId::main, child);
  write(child, "work", a);
  learner.thread_ended(child);
  learner.joined(ThreadId::main, child);
  read(ThreadId::main, "collect", a);
  read(t1, "look", b);
  read(t2, "look too", b);
  EXPECT_EQ(with(trait_shared), Names{});
}

TEST_F(Sharing, CoversEverySiteThatTouchedTheLocation) {
  write(t1, "earlier", a);
  write(t1, "write", a);
  write(t1, "private", b);
  read(t2, "read", a);
  read(t2, "later", a);
  EXPECT_EQ(with(trait_shared), (Names{"earlier", "later", "read", "write"}));
}

TEST_F(Sharing, IsRacyOnlyWithoutSynchronisation) {
  for (const ThreadId thread : {t1, t2}) {
    learner.acquire(thread, site("lock"), mutex);
    write(thread, "guarded", a);
    learner.release(thread, site("unlock"), mutex);
    write(thread, "bare", b);
  }
  EXPECT_EQ(with(trait_shared), (Names{"bare", "guarded", "lock", "unlock"}));
  EXPECT_EQ(with(trait_racy), Names{"bare"});
}

TEST_F(Sharing, NotesWhichSitesMayComeFirst) {
  read(t1, "peek", a);
  write(t1, "init", a);
  read(t1, "own use", a);
  read(t2, "remote use", a);
  EXPECT_EQ(with(trait_first), Names{"peek"});
  EXPECT_EQ(with(trait_leads), (Names{"init", "own use", "peek"}));
}

}  // namespace
}  // namespace retread::test
