#include "tests/analysis/typed_trace.h"

namespace retread::analysis {
namespace {

std::vector<std::string> misuses(const std::string& trace) { return findings_of("lifetime", trace); }

TEST(Lifetime, AFreedBlockIsDeadUntilItIsHandedOutAgain) {
  EXPECT_THAT(misuses("1 new x; 1 free x; 1 post s; 2 wait s; 2 r x+40"),
              ElementsAre("observed: 1 free x, 2 r x+40"));
  EXPECT_THAT(misuses("1 new x; 1 free x; 2 free x"), ElementsAre("observed: 1 free x, 2 free x"));
  EXPECT_THAT(misuses("1 new x; 1 free x; 2 lock x"), ElementsAre("observed: 1 free x, 2 lock x"));
  EXPECT_THAT(misuses("1 new x; 1 free x; 2 new x; 2 r x; 2 free x"), IsEmpty());
}

TEST(Lifetime, ADestroyedLockIsDeadUntilItIsWrittenOver) {
  EXPECT_THAT(misuses("1 destroy m; 2 lock m"), ElementsAre("observed: 1 destroy m, 2 lock m"));
  EXPECT_THAT(misuses("1 destroy c; 2 signal c"), ElementsAre("observed: 1 destroy c, 2 signal c"));
  EXPECT_THAT(misuses("1 destroy m; 1 w m; 2 lock m"), IsEmpty());
  EXPECT_THAT(misuses("1 lock m; 1 destroy m"), ElementsAre("observed: 1 destroy m"));
}

}  // namespace
}  // namespace retread::analysis
