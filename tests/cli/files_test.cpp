#include "common/files.h"

#include <sys/resource.h>

#include <csignal>

#include "common/user_error.h"
#include "tests/cli/cli_fixture.h"

namespace retread::test {
namespace {

TEST(ReplaceFile, LeavesAnOpenReaderTheOldContents) {
  const TempFolder folder;
  const std::string path = folder.write("file", "old");
  const MappedFile before(path);
  replace_file(path, "new contents");
  EXPECT_EQ(contents_of(path), "new contents");
  EXPECT_THAT(std::vector(before.bytes().begin(), before.bytes().end()), testing::ElementsAre('o', 'l', 'd'));
}

TEST(ReplaceFile, LeavesAPipeAlone) {
  const TempFolder folder;
  ASSERT_EQ(mkfifo((folder / "pipe").c_str(), S_IRWXU), 0);
  EXPECT_THROW(replace_file(folder / "pipe", "new"), UserError);
  EXPECT_TRUE(fs::is_fifo(folder / "pipe"));
}

TEST(ReplaceFile, KeepsPermissionsAndLinks) {
  const TempFolder folder;
  const std::string target = folder.write("real/file", "old");
  const fs::perms mode = fs::perms::owner_all | fs::perms::group_read;
  fs::permissions(target, mode);
  fs::create_symlink("real/file", folder / "link");
  replace_file(folder / "link", "new");
  EXPECT_TRUE(fs::is_symlink(folder / "link"));
  EXPECT_EQ(contents_of(target), "new");
  EXPECT_EQ(fs::status(target).permissions(), mode);
}

TEST(ReplaceFile, ThatFailsHalfwayChangesNothing) {
  const TempFolder folder;
  const std::string path = folder.write("file", "old");
  rlimit limit{};
  getrlimit(RLIMIT_FSIZE, &limit);
  const rlimit tiny{4, limit.rlim_max};
  const auto handler = std::signal(SIGXFSZ, SIG_IGN);
  setrlimit(RLIMIT_FSIZE, &tiny);
  EXPECT_THROW(replace_file(path, "too long for the limit"), UserError);
  setrlimit(RLIMIT_FSIZE, &limit);
  static_cast<void>(std::signal(SIGXFSZ, handler));
  EXPECT_EQ(contents_of(path), "old");
  EXPECT_EQ(std::distance(fs::directory_iterator(folder.path()), {}), 1);
}

TEST(ReadFile, RefusesWhatIsTooLargeOrNoFile) {
  const TempFolder folder;
  const std::string path = folder.write("file", "12345");
  EXPECT_EQ(read_file(path, 5), "12345");
  EXPECT_THROW(read_file(path, 4), UserError);
  EXPECT_THROW(read_file(folder.path(), 100), UserError);
}

}  // namespace
}  // namespace retread::test
