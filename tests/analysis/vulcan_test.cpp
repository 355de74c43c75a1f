#include "tests/analysis/typed_trace.h"

namespace retread::analysis {
namespace {

std::vector<std::string> violations(const std::string& trace, MemoryModel model = MemoryModel::tso) {
  return TypedTraces("vulcan", model).findings(trace);
}

TEST(Vulcan, FindsDekkersEntryUnlessBothSidesAreFenced) {
  const auto cycle = ElementsAre("predicted: 1 w a, 1 r b, 2 w b, 2 r a");
  EXPECT_THAT(violations("1 w a; 1 r b; 2 w b; 2 r a"), cycle);
  EXPECT_THAT(violations("1 w a; 1 fence; 1 r b; 2 w b; 2 r a"), cycle);
  EXPECT_THAT(violations("1 w a; 1 fence; 1 r b; 2 w b; 2 fence; 2 r a"), IsEmpty());
  EXPECT_THAT(violations("1 rmw a; 1 r b; 2 w b; 2 rmw other; 2 r a"), IsEmpty());
}

TEST(Vulcan, FindsPetersonsEntry) {
  EXPECT_THAT(violations("1 w a; 1 w turn; 1 r b; 2 w b; 2 w turn; 2 r a"),
              testing::Contains("predicted: 1 w a, 1 r b, 2 w b, 2 r a"));
  EXPECT_THAT(violations("1 w a; 1 w turn; 1 fence; 1 r b; 2 w b; 2 w turn; 2 fence; 2 r a; 2 r turn"),
              IsEmpty());
}

TEST(Vulcan, LetsAFencedDekkerBackOff) {
  EXPECT_THAT(
      violations(
          "1 w a; 1 fence; 1 r b; 1 r turn; 1 w a off; 1 r turn again; 2 w turn; 2 w b; 2 fence; 2 r a"),
      IsEmpty());
}

// The dissertation's figure 4.2(d).
TEST(Vulcan, NeedsOppositeOrders) {
  EXPECT_THAT(violations("1 w x; 1 r y; 2 r x; 2 w y", MemoryModel::weak), IsEmpty());
}

TEST(Vulcan, NeedsSidesThatCanOverlap) {
  EXPECT_THAT(violations("1 lock m; 1 w a; 1 r b; 1 unlock m; 2 lock m; 2 w b; 2 r a"), IsEmpty());
  EXPECT_THAT(violations("2 w a; 2 r b; 1 join 2; 1 w b; 1 r a"), IsEmpty());
}

// The dissertation's figure 4.1: a buffer is published through a flag.
TEST(Vulcan, FindsAnUnfencedPublicationOnlyInWeakerModels) {
  const std::string trace = "1 w buff; 1 w init; 2 r init; 2 r buff";
  EXPECT_THAT(violations(trace), IsEmpty());
  EXPECT_THAT(violations(trace, MemoryModel::pso),
              ElementsAre("predicted: 1 w buff, 1 w init, 2 r init, 2 r buff"));
  const std::string half_fenced = "1 w buff; 1 fence; 1 w init; 2 r init; 2 r buff";
  EXPECT_THAT(violations(half_fenced, MemoryModel::pso), IsEmpty());
  EXPECT_THAT(violations(half_fenced, MemoryModel::weak), testing::SizeIs(1));
  EXPECT_THAT(violations("1 w buff; 1 store init; 2 load init; 2 r buff", MemoryModel::weak), IsEmpty());
}

TEST(Vulcan, ObservesACycleOnlyIfBothLoadsMissedTheStores) {
  EXPECT_THAT(violations("1 store a; 1 saw b; 2 store b; 2 missed a"),
              ElementsAre(testing::StartsWith("observed")));
  EXPECT_THAT(violations("1 store a; 1 saw b; 2 store b; 2 saw a"),
              ElementsAre(testing::StartsWith("predicted")));
  EXPECT_THAT(violations("1 store a; 2 store b; 1 saw b; 2 missed a"),
              ElementsAre(testing::StartsWith("predicted")));
}

}  // namespace
}  // namespace retread::analysis
