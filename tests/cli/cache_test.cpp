// Scans are code, so they go only where no other user can write.
#include <unistd.h>

#include "tests/cli/cli_fixture.h"

namespace retread::test {
namespace {

class Cache : public CliTest {
 protected:
  Outcome record_with(const Words& variables) const {
    const Words none{"RETREAD_CACHE", "XDG_CACHE_HOME", "HOME", "TMPDIR=" + folder.path()};
    return record({"true"}, {.environment = none + variables});
  }

  void expect_used(const std::string& name) const {
    EXPECT_EQ(fs::status(folder / name).permissions(), fs::perms::owner_all);
    EXPECT_FALSE(fs::is_empty(folder / name));
  }

  std::string fallback = "retread-cache-" + std::to_string(geteuid());
};

TEST_F(Cache, FollowsXdgBeforeHome) {
  EXPECT_EQ(record_with({"XDG_CACHE_HOME=" + folder / "xdg", "HOME=" + folder.path()}).err, "");
  expect_used("xdg/retread");
}

TEST_F(Cache, DefaultsToHome) {
  EXPECT_EQ(record_with({"HOME=" + folder.path()}).err, "");
  expect_used(".cache/retread");
}

TEST_F(Cache, ThatOthersCanWriteToIsPassedOver) {
  fs::create_directory(folder / "open");
  fs::permissions(folder / "open", fs::perms::all);
  const Outcome outcome = record_with({"RETREAD_CACHE=" + folder / "open"});
  EXPECT_EQ(outcome.status, 0);
  EXPECT_THAT(outcome.err, HasSubstr("other users can write to it"));
  EXPECT_TRUE(fs::is_empty(folder / "open"));
  expect_used(fallback);
}

TEST_F(Cache, LastResortIsRemovedAfterwards) {
  folder.write(fallback, "in the way");
  EXPECT_EQ(record_with({}).err, "");
  Words left;
  for (const auto& entry : fs::directory_iterator(folder.path())) left.push_back(entry.path());
  EXPECT_THAT(left, testing::UnorderedElementsAre(recording, folder / fallback));
}

}  // namespace
}  // namespace retread::test
