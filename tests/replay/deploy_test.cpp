// A recording outlives the programs that it was made of.
#include <gmock/gmock.h>

#include <filesystem>

#include "recorder/recording/module_identity.h"
#include "tests/support/run.h"
#include "tests/support/workspace.h"

namespace retread::test {
namespace {

namespace fs = std::filesystem;

class AfterADeploy : public testing::Test {
 protected:
  void record(const Words& options = {}) {
    fs::create_directory(folder / "app");
    for (const char* name : {"greeter_with_library", "libgreeting.so"})
      fs::copy(test_program(name), folder / "app");
    folder.write_executable("app/start", "#!/bin/sh\napp/greeter_with_library\nexec date +%N\n");
    recorded = retread(Words{"record", "-o", "r"} + options + Words{"--", "app/start"});
    ASSERT_EQ(recorded.status, 0) << recorded;
    fs::copy(folder / "app", folder / "old");
    // In place, as `cp` does it.
    folder.write("app/greeter_with_library", contents_of(test_program("greeter_rebuilt")));
    fs::remove(folder / "app/libgreeting.so");
  }

  void lose_copies() {
    fs::remove_all(folder / "cache");
    fs::remove_all(folder / "r/kept");
  }

  Outcome retread(const Words& arguments, const Words& environment = {}) {
    return run_retread(arguments, {.environment = Words{"RETREAD_CACHE=" + folder / "cache"} + environment,
                                   .folder = folder.path()});
  }

  void expect_replay(const std::string& name, const Words& environment = {}) {
    const Outcome replayed = retread({"replay", name}, environment);
    EXPECT_EQ(replayed.status, 0) << replayed;
    EXPECT_EQ(replayed.out, recorded.out);
  }

  TempFolder folder;
  Outcome recorded;
};

TEST_F(AfterADeploy, ACopyOfTheFolderReplaysAndPacksWithoutTheCacheOrTheScript) {
  record();
  fs::copy(folder / "r", folder / "copy", fs::copy_options::recursive);
  lose_copies();
  fs::remove_all(folder / "app");
  expect_replay("copy");
  EXPECT_EQ(retread({"analyze", "copy"}).status, 0);
  ASSERT_EQ(retread({"pack", "copy", "-o", "pack"}).status, 0);
  fs::remove_all(folder / "copy");
  expect_replay("pack");
}

TEST_F(AfterADeploy, ARecordingOfLimitedSizeFindsItsFilesInTheCache) {
  record({"--max-size", "10M"});
  EXPECT_FALSE(fs::exists(folder / "r/kept"));
  expect_replay("r");
}

TEST_F(AfterADeploy, ANamedFolderIsSearchedByBuildId) {
  record();
  lose_copies();
  EXPECT_THAT(retread({"replay", "r"}).err, testing::HasSubstr("RETREAD_BINARIES"));
  EXPECT_THAT(retread({"replay", "r"}, {"RETREAD_BINARIES=absent"}).err, testing::HasSubstr("names absent"));
  fs::rename(folder / "old/greeter_with_library", folder / "old/greeter-1.0");
  expect_replay("r", {"RETREAD_BINARIES=app:old"});
}

TEST_F(AfterADeploy, DebuginfodIsAsked) {
  record();
  lose_copies();
  for (const std::string name : {"old/greeter_with_library", "old/libgreeting.so"}) {
    const fs::path place = folder / "server/buildid/" + build_id_of(folder / name);
    fs::create_directories(place);
    fs::copy(folder / name, place / "executable");
  }
  expect_replay(
      "r", {"DEBUGINFOD_URLS=file://" + folder / "server", "DEBUGINFOD_CACHE_PATH=" + folder / "fetched"});
}

TEST_F(AfterADeploy, ADamagedCopyIsNotUsed) {
  record();
  for (const auto& copy : fs::directory_iterator(folder / "r/kept")) fs::resize_file(copy, 100);
  EXPECT_THAT(retread({"replay", "r"}).err, testing::HasSubstr("has changed since it was recorded"));
}

}  // namespace
}  // namespace retread::test
