// Processes that share memory.
#include <gmock/gmock.h>

#include "tests/replay/round_trip.h"

namespace retread::test {
namespace {

using testing::HasSubstr;

class SharingProcesses : public testing::TestWithParam<std::tuple<std::string, std::string>> {
 protected:
  // Returns what retread has said while it recorded.
  std::string expect_replay(const std::string& memory, const std::string& order, const Words& mode = {}) {
    const RoundTrip trip({test_program("sharing"), memory, order}, {.folder = folder.path()}, mode);
    EXPECT_EQ(trip.recorded().status, 0) << trip.recorded();
    const Outcome replayed = run_retread({"replay", "--search-limit", "0", trip.recording()});
    EXPECT_EQ(replayed.status, 0) << replayed;
    EXPECT_EQ(replayed.out, trip.recorded().out);
    return trip.recorded().err;
  }

  TempFolder folder;
};

TEST_P(SharingProcesses, RunSideBySideAndReplayInTheirOrder) {
  EXPECT_THAT(expect_replay(std::get<0>(GetParam()), std::get<1>(GetParam())),
              testing::Not(HasSubstr("take turns")));
}

INSTANTIATE_TEST_SUITE_P(Each, SharingProcesses,
                         testing::Combine(testing::Values("anonymous", "file", "memfd", "segment", "threads"),
                                          testing::Values("atomic", "mutex", "semaphore", "spin_lock")),
                         [](const auto& test) {
                           return std::get<0>(test.param) + "_" + std::get<1>(test.param);
                         });

TEST_F(SharingProcesses, TakeTurnsOnceTheyUseFences) {
  EXPECT_THAT(expect_replay("anonymous", "fence"), HasSubstr("take turns"));
}

TEST_F(SharingProcesses, ReplayTheirRacesInSerialMode) { expect_replay("anonymous", "race", {"--serial"}); }

TEST_F(SharingProcesses, SeeWhatAnotherWritesToTheFile) { expect_replay("file", "written"); }

TEST_F(SharingProcesses, OutliveOneThatIsKilledInItsTurn) { expect_replay("anonymous", "killed"); }

}  // namespace
}  // namespace retread::test
