// Race-free programs replay exactly, in both modes.
#include "tests/replay/round_trip.h"

namespace retread::test {
namespace {

class Behaviour : public testing::TestWithParam<const char*> {
 protected:
  void expect_exact_replays(const Words& record_options, int count) const {
    for (int attempt = 0; attempt < count; ++attempt) {
      const RoundTrip trip(command, options, record_options);
      ASSERT_TRUE(trip.ran_quietly());
      ASSERT_NE(trip.recorded().out, "");
      ASSERT_TRUE(trip.replays({.environment = {"TZ=UTC"}})) << "in attempt " << attempt;
    }
  }

  Words command{test_program("behaviours"), GetParam()};
  RunOptions options{.input = contents_of(source_path("tests/replay/behaviours/behaviour.h")),
                     .environment = {"TZ=CET-1CEST"}};
};

TEST_P(Behaviour, Replays) {
  // Otherwise running the program afresh would pass for a replay.
  const std::string first = run(command, options).out;
  ASSERT_TRUE(eventually([&] { return run(command, options).out != first; })) << "the output never varies";
  expect_exact_replays({}, repetitions(5, 100));
}

TEST_P(Behaviour, ReplaysInSerialMode) { expect_exact_replays({"--serial"}, repetitions(2, 100)); }

INSTANTIATE_TEST_SUITE_P(Replay, Behaviour, testing::Values(BEHAVIOURS, "all"),
                         [](const auto& test) { return test.param; });

}  // namespace
}  // namespace retread::test
