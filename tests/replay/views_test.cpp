// Files that the program maps, and changes meanwhile.
#include <gmock/gmock.h>

#include "tests/replay/round_trip.h"

namespace retread::test {
namespace {

class Views : public testing::TestWithParam<std::string> {
 protected:
  TempFolder folder;
};

TEST_P(Views, ReplayWithoutTheFile) {
  for (const Words& mode : {Words{}, Words{"--serial"}}) {
    const RoundTrip trip({test_program("views"), GetParam()}, {.folder = folder.path()}, mode);
    ASSERT_EQ(trip.recorded().out, "ok\n") << trip.recorded();
    const Outcome replayed = run_retread({"replay", trip.recording()});
    EXPECT_EQ(replayed.status, 0) << replayed;
    EXPECT_EQ(replayed.out, "ok\n");
    EXPECT_LT(std::filesystem::file_size(trip.recording() + "/events"), 10'000'000U);
  }
}

INSTANTIATE_TEST_SUITE_P(Each, Views,
                         testing::Values("written", "grown", "dropped", "doubled", "beyond_the_end", "sparse",
                                         "vast", "grown_for_writing"),
                         [](const auto& test) { return test.param; });

TEST_F(Views, ABufferThatChangesWhileItIsWrittenIsNoDivergence) {
  const RoundTrip trip({test_program("views"), "changing_buffer"}, {.folder = folder.path()});
  ASSERT_TRUE(trip.ran_quietly());
  EXPECT_TRUE(trip.replays());
}

}  // namespace
}  // namespace retread::test
