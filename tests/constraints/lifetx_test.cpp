#include "tests/constraints/trace.h"

namespace retread::test {
namespace {

using LifeTx = LearnerTrace;

TEST_F(LifeTx, StaysWholeWhileConflictsPointOneWay) {
  write(t1, "W(A)", a);
  read(t2, "R(A)", a);
  write(t1, "W(B)", b);
  read(t2, "R(B)", b);
  EXPECT_EQ(with(trait_cutpoint), Names{});
}

// After figure 6.1 in Jie Yu's thesis.
TEST_F(LifeTx, IsCutBeforeTheAccessThatClosesACycle) {
  read(t1, "R(C)", c);
  write(t2, "W(C)", c);
  write(t1, "W(A)", a);
  read(t2, "R(A)", a);
  read(t2, "R(B)", b);
  write(t1, "W(B)", b);
  write(t1, "W(B) again", b);
  EXPECT_EQ(with(trait_cutpoint), Names{"W(B)"});
}

TEST_F(LifeTx, FindsACycleThroughAThirdThreadWhoseEdgeCameFirst) {
  write(t2, "2 writes B", b);
  read(t3, "3 reads B", b);
  write(t3, "3 writes C", c);
  write(t1, "1 writes A", a);
  read(t2, "2 reads A", a);
  read(t1, "1 reads C", c);
  EXPECT_EQ(with(trait_cutpoint), Names{"1 reads C"});
}

// After figure 6.2.
TEST_F(LifeTx, IsCutAtTheOutermostCallBetweenTheTwoAccesses) {
  learner.call(t1, site("call foo"), stack);
  read(t1, "R(A)", a);
  write(t2, "W(A)", a);
  read(t2, "R(C)", c);
  learner.call(t1, site("call helper"), stack - 32);
  learner.returned(t1, stack - 32);
  learner.call(t1, site("call bar"), stack - 32);
  learner.call(t1, site("call baz"), stack - 64);
  write(t1, "W(C)", c);
  EXPECT_EQ(with(trait_cutpoint), Names{"call bar"});
}

TEST_F(LifeTx, IsCutAtTheTopOfAnIteration) {
  for (const ThreadId thread : {t1, t2, t1}) {
    learner.loop(thread, site("loop"));
    learner.call(thread, site("call add"), stack);
    write(thread, "add", a);
    learner.returned(thread, stack);
  }
  EXPECT_EQ(with(trait_cutpoint), Names{"loop"});
}

TEST_F(LifeTx, HonoursAKnownCutpoint) {
  learner.sites()[site("known")].traits = trait_cutpoint;
  read(t1, "check", a);
  write(t2, "change", a);
  learner.call(t1, site("known"), stack);
  learner.returned(t1, stack);
  read(t1, "use", a);
  EXPECT_EQ(with(trait_cutpoint), Names{"known"});
}

TEST_F(LifeTx, CountsALockHandOverAsAnEdge) {
  const auto section = [&](ThreadId thread, const std::string& name) {
    learner.acquire(thread, site(name), mutex);
    learner.release(thread, site("unlock"), mutex);
  };
  section(t1, "first");
  section(t2, "between");
  section(t1, "second");
  EXPECT_EQ(with(trait_cutpoint), Names{"second"});
}

TEST_F(LifeTx, EndsAtAWaitButNotAtASleep) {
  read(t1, "before wait", a);
  read(t3, "before sleep", a);
  learner.waits(t1);
  learner.sleeps(t3);
  write(t2, "change", a);
  read(t1, "after wait", a);
  read(t3, "after sleep", a);
  EXPECT_EQ(with(trait_cutpoint), Names{"after sleep"});
}

}  // namespace
}  // namespace retread::test
