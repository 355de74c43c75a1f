#include "tests/cli/cli_fixture.h"

namespace retread::test {
namespace {

TEST(CheckLayers, ObjectsOnlyToAnIncludeThatGoesUpwards) {
  const TempFolder tree;
  const Words check{source_path("scripts/check-layers"), tree.path()};
  tree.write("recorder/log.cpp", "#include \"events/event.h\"\n#include \"recorder/log.h\"\n");
  EXPECT_EQ(run(check).status, 0);

  tree.write("runtime/heap.cpp", "\n#include \"recorder/log.h\"\n");
  const Outcome outcome = run(check);
  EXPECT_EQ(outcome.status, 1);
  EXPECT_EQ(outcome.err, "runtime/heap.cpp:2: runtime/ may not include recorder/log.h\n");
}

}  // namespace
}  // namespace retread::test
