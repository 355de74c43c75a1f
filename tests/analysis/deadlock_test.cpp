#include "tests/analysis/typed_trace.h"

namespace retread::analysis {
namespace {

std::string nested(int thread, const std::string& outer, const std::string& inner,
                   const std::string& verb = "lock") {
  const std::string number = std::to_string(thread) + " ";
  return number + verb + " " + outer + ";" + number + verb + " " + inner + ";" + number + "unlock " + inner +
         ";" + number + "unlock " + outer + ";";
}

std::vector<std::string> cycles(const std::string& trace) { return findings_of("deadlock", trace); }

TEST(Deadlock, IsPredictedFromOppositeOrders) {
  EXPECT_THAT(cycles(nested(2, "a", "b") + nested(3, "b", "a")),
              ElementsAre("predicted: 2 lock b, 3 lock a"));
  EXPECT_THAT(cycles(nested(2, "a", "b") + nested(3, "a", "b")), IsEmpty());
}

TEST(Deadlock, MayTakeThreeThreads) {
  EXPECT_THAT(cycles(nested(2, "a", "b") + nested(3, "b", "c") + nested(4, "c", "a")),
              ElementsAre("predicted: 2 lock b, 3 lock c, 4 lock a"));
}

TEST(Deadlock, IsFoundAmongManyLocksThatKeepTheirOrder) {
  std::string trace;
  for (int outer = 40; outer-- > 0;) {
    for (int inner = outer + 1; inner < 40; ++inner)
      trace += nested(2 + inner % 3, "m" + std::to_string(outer), "m" + std::to_string(inner));
  }
  EXPECT_THAT(cycles(trace), IsEmpty());
  EXPECT_THAT(cycles(trace + nested(5, "m39", "m0")), testing::Contains("predicted: 2 lock m39, 5 lock m0"));
}

TEST(Deadlock, IsObservedWhenTheRunHangsInIt) {
  EXPECT_THAT(cycles("2 lock a; 3 lock b; 2 blocks b; 3 blocks a"),
              ElementsAre("observed: 2 blocks b, 3 blocks a"));
}

TEST(Deadlock, MayTakeOneThread) {
  EXPECT_THAT(cycles("2 lock a; 2 blocks a"), ElementsAre("observed: 2 blocks a"));
  EXPECT_THAT(cycles("2 lock a; 2 lock a; 2 rdlock b; 2 rdlock b; 3 blocks a"), IsEmpty());
}

TEST(Deadlock, IsRuledOutByAGate) {
  const auto gated = [](const std::string& verb) {
    return "2 " + verb + " g;" + nested(2, "a", "b") + "2 unlock g; 3 " + verb + " g;" + nested(3, "b", "a");
  };
  EXPECT_THAT(cycles(gated("lock")), IsEmpty());
  EXPECT_THAT(cycles(gated("rdlock")), ElementsAre("predicted: 2 lock b, 3 lock a"));
}

TEST(Deadlock, IsRuledOutByTheOrderOfThreads) {
  EXPECT_THAT(cycles(nested(2, "a", "b") + nested(2, "b", "a")), IsEmpty());
  for (const char* order :
       {"2 start 3;", "3 join 2;", "2 post s; 3 wait s;", "2 store f; 3 load f;",
        "2 lock m; 2 w ready; 2 signal c; 2 unlock m; 3 lock m; 3 r ready; 3 unlock m;"}) {
    EXPECT_THAT(cycles(nested(2, "a", "b") + order + nested(3, "b", "a")), IsEmpty()) << order;
  }
}

TEST(Deadlock, IsNotRuledOutByWhoGotALockFirst) {
  EXPECT_THAT(cycles(nested(2, "a", "b") + "2 lock m; 2 w n; 2 unlock m; 3 lock m; 3 r n; 3 unlock m;" +
                     nested(3, "b", "a")),
              ElementsAre("predicted: 2 lock b, 3 lock a"));
}

TEST(Deadlock, NeedsCallsThatBlockEachOther) {
  EXPECT_THAT(cycles(nested(2, "a", "b") + "3 lock b; 3 trylock a"), IsEmpty());
  EXPECT_THAT(cycles(nested(2, "a", "b", "rdlock") + nested(3, "b", "a", "rdlock")), IsEmpty());
}

TEST(Deadlock, TellsApartLocksThatHadOneAddress) {
  for (const char* reuse : {"3 new a;", "3 destroy a;", "3 w a;"}) {
    EXPECT_THAT(cycles(nested(2, "a", "b") + reuse + nested(3, "b", "a")), IsEmpty()) << reuse;
  }
}

}  // namespace
}  // namespace retread::analysis
