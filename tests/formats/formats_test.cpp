// samples/ holds a file of each stored format, as the first release wrote it. None of them may ever change.
#include <gmock/gmock.h>

#include <filesystem>
#include <random>

#include "common/user_error.h"
#include "replayer/in_process/replay_part.h"
#include "replayer/search/schedule.h"
#include "tests/support/run.h"
#include "tests/support/workspace.h"

namespace retread::test {
namespace {

struct Sample {
  std::string name;
  std::string file;  // within samples/
  Words command;     // run in a copy of samples/
  std::string expected;
};

class StoredFormat : public testing::TestWithParam<Sample> {
 protected:
  StoredFormat() {
    std::filesystem::copy(source_path("tests/formats/samples"), folder.path(),
                          std::filesystem::copy_options::recursive);
  }

  [[nodiscard]] Outcome open() const {
    std::filesystem::remove(folder / "merged");
    return run_retread(GetParam().command, {.folder = folder.path()});
  }

  TempFolder folder;
};

TEST_P(StoredFormat, StillOpens) {
  const Outcome outcome = open();
  EXPECT_EQ(outcome.status, 0) << outcome;
  const bool has_merged = std::filesystem::exists(folder / "merged");
  EXPECT_THAT(has_merged ? contents_of(folder / "merged") : outcome.out + outcome.err,
              testing::HasSubstr(GetParam().expected));
}

// Damage that still makes sense may go unnoticed in a file without a checksum.
TEST_P(StoredFormat, CutOrCorruptedIsReadOrRefusedButNeverCrashes) {
  const std::string whole = contents_of(folder / GetParam().file);
  std::mt19937 random(1);
  int refusals = 0;
  for (int attempt = 0; attempt < repetitions(24, 2000); ++attempt) {
    std::string damaged = whole;
    if (attempt % 3 == 0) damaged.resize(attempt == 0 ? 1 : random() % whole.size());
    for (int count = 0; count < attempt % 3 * 2; ++count) {
      damaged[random() % damaged.size()] =
          attempt % 2 == 0 ? static_cast<char>(random()) : "09-\"[{}]"[random() % 8];
    }
    folder.write(GetParam().file, damaged);
    const Outcome outcome = open();
    ASSERT_THAT(outcome.status, testing::AnyOf(0, 125)) << "in attempt " << attempt << outcome;
    ASSERT_THAT(outcome.err, testing::Not(testing::HasSubstr("internal fault"))) << "in attempt " << attempt;
    refusals += outcome.status == 125 ? 1 : 0;
  }
  EXPECT_GT(refusals, 0);
}

INSTANTIATE_TEST_SUITE_P(
    Version1, StoredFormat,
    testing::ValuesIn<std::vector<Sample>>({
        {"manifest", "recording/manifest.json", {"show", "recording"}, "killed by SIGSEGV after"},
        {"events", "recording/events", {"show", "recording", "--thread", "2"}, "signal          SIGSEGV"},
        {"backtraces", "recording/backtraces.json", {"show", "recording"}, "take_ticket at failures.c:"},
        {"pack", "pack.tar.zst", {"show", "pack.tar.zst"}, "take_ticket at failures.c:"},
        {"constraints", "constraints.json", {"show", "constraints.json"}, "check_then_use.c:"},
        {"log", "log.jsonl", {"report", "log.jsonl"}, "untested interleaving"},
        {"contract",
         "contract.txt",
         {"explore", "--strategy", "delay", "--contract", "contract.txt", "--runs", "1", "--", "true"},
         "no failure in 1 run"},
        {"coverage", "coverage.json", {"merge", "-o", "merged", "coverage.json"}, "/srv/sample/failures"},
    }),
    [](const auto& test) { return test.param.name; });

TEST(StoredSchedule, StillOpensAndIsRefusedWhenCut) {
  const std::string samples = source_path("tests/formats/samples");
  const Schedule schedule = load_schedule(samples);
  EXPECT_EQ(schedule.policy, SegmentPolicy::late);
  ASSERT_EQ(schedule.placements.size(), 1);
  EXPECT_EQ(schedule.placements[0].due.time, 1000);

  const TempFolder folder;
  folder.write("schedule.json", contents_of(samples + "/schedule.json").substr(0, 100));
  EXPECT_THROW(load_schedule(folder.path()), UserError);
}

}  // namespace
}  // namespace retread::test
