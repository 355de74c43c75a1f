#include "tests/cli/cli_fixture.h"

namespace retread::test {
namespace {

TEST(Demo, GoesThroughTheWholeLoop) {
  const TempFolder folder;
  const Outcome outcome = run({source_path("examples/ledger/demo"), retread_path(), folder.path()});
  EXPECT_EQ(outcome.status, 0) << outcome;
  EXPECT_THAT(outcome.out, HasSubstr(" ms protected: "));
  EXPECT_THAT(outcome.err, HasSubstr("against a failure at sessions.c:"));
  EXPECT_THAT(outcome.out, HasSubstr("The demo passed"));
}

}  // namespace
}  // namespace retread::test
