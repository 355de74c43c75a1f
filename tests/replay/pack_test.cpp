#include <gmock/gmock.h>
#include <unistd.h>

#include <filesystem>

#include "tests/replay/source_lines.h"
#include "tests/support/run.h"

namespace retread::test {
namespace {

namespace fs = std::filesystem;
using testing::HasSubstr;

// A wrapper script, a program that finds its library through $ORIGIN, and a pipeline.
class Pack : public testing::Test {
 protected:
  Outcome record(const Words& options) {
    fs::create_directory(origin / "app");
    for (const char* name : {"greeter_with_library", "libgreeting.so"})
      fs::copy(test_program(name), origin / "app");
    origin.write_executable("app/start",
                            "#!/bin/sh\napp/greeter_with_library | tr a-z A-Z\necho $0 $$\nexec date +%N\n");
    Outcome recorded =
        run_retread(Words{"record"} + options + Words{"--", "app/start"}, {.folder = origin.path()});
    EXPECT_EQ(recorded.status, 0) << recorded;
    EXPECT_EQ(recorded.err, "");
    return recorded;
  }

  TempFolder origin;
  TempFolder elsewhere;
  std::string pack = elsewhere / "my pack";
};

TEST_F(Pack, IsOnePrivateFileThatReplaysWithTheOriginalsGone) {
  const Outcome recorded = record({"--pack", "-o", pack});
  fs::remove_all(origin / "app");
  EXPECT_EQ(std::distance(fs::directory_iterator(elsewhere.path()), {}), 1);
  EXPECT_EQ(fs::status(pack).permissions(), fs::perms::owner_read | fs::perms::owner_write);
  const Outcome replayed = run_retread({"replay", pack}, {.folder = "/"});
  EXPECT_EQ(replayed.status, 0) << replayed;
  EXPECT_EQ(replayed.out, recorded.out);
  EXPECT_THAT(run_retread({"show", pack}).out, HasSubstr(origin / "app/libgreeting.so"));
}

TEST_F(Pack, MadeAfterwardsIgnoresWhatIsAtTheOldPathsAndOpensWithTar) {
  const Outcome recorded = record({"-o", "r"});
  ASSERT_EQ(run_retread({"pack", origin / "r", "-o", pack}).status, 0);
  origin.write("app/libgreeting.so", "no longer a library");
  EXPECT_EQ(run_retread({"replay", pack}).out, recorded.out);
  fs::create_directory(elsewhere / "opened");
  ASSERT_EQ(run({"tar", "--zstd", "-xf", pack, "-C", elsewhere / "opened"}).status, 0);
  EXPECT_EQ(run_retread({"replay", elsewhere / "opened"}).out, recorded.out);
}

TEST_F(Pack, ReplaysAsAnotherUser) {
  if (geteuid() != 0) GTEST_SKIP() << "only root can become another user";
  const Outcome recorded = record({"--pack", "-o", pack});
  for (const std::string part : {"bin", "lib"})
    fs::copy(fs::path(retread_path()).parent_path().parent_path() / part, elsewhere / part);
  ASSERT_EQ(run({"chown", "-R", "nobody", elsewhere.path()}).status, 0);
  const Outcome replayed =
      run({"setpriv", "--reuid=nobody", "--regid=nogroup", "--clear-groups", elsewhere / "bin/retread",
           "replay", pack},
          {.environment = {"RETREAD_CACHE=" + elsewhere / "cache"}, .folder = elsewhere.path()});
  EXPECT_EQ(replayed.status, 0) << replayed;
  EXPECT_EQ(replayed.out, recorded.out);
}

TEST_F(Pack, HoldsLibrariesThatWereOpenedLaterAndServesGdb) {
  ASSERT_EQ(
      run_retread({"record", "--pack", "-o", pack, "--", test_program("posix"), "opened_library"}).status, 0);
  EXPECT_EQ(run_retread({"replay", pack}).status, 0);
  fs::copy(test_program("failures"), origin.path());
  run_retread({"record", "--pack", "-o", elsewhere / "crash", "--", origin / "failures", "crash"});
  fs::remove(origin / "failures");
  EXPECT_THAT(
      run_retread({"replay", "--gdb", "--stop-at", "failure", elsewhere / "crash"}, {.input = "bt\n"}).out,
      HasSubstr(marked_line("last call")));
}

TEST_F(Pack, FollowsAnExecByASecondThread) {
  const std::string script =
      "import os, threading; threading.Thread(target=os.execv, args=('/bin/date', ['date', '+%N'])).start()";
  const Outcome recorded =
      run_retread({"record", "--pack", "-o", pack, "--", "/usr/bin/python3", "-c", script});
  ASSERT_THAT(recorded.out, testing::MatchesRegex("[0-9]{9}\n")) << recorded;
  const Outcome replayed = run_retread({"replay", pack});
  EXPECT_EQ(replayed.status, 0) << replayed;
  EXPECT_EQ(replayed.out, recorded.out);
}

TEST_F(Pack, OverwritesNothing) {
  elsewhere.write("my pack", "mine");
  const Outcome refused = run_retread({"record", "--pack", "-o", pack, "--", "echo", "ran"});
  EXPECT_EQ(refused.status, 125);
  EXPECT_EQ(refused.out, "");
  record({"-o", "r"});
  EXPECT_THAT(run_retread({"pack", origin / "r", "-o", pack}).err, HasSubstr("exists already"));
  EXPECT_EQ(contents_of(pack), "mine");
}

TEST_F(Pack, IsRefusedWhenCutOrDamaged) {
  ASSERT_EQ(run_retread({"record", "--pack", "-o", pack, "--", "true"}).status, 0);
  const std::string whole = contents_of(pack);
  std::string flipped = whole;
  flipped[whole.size() / 2] ^= 1;
  for (const std::string& bytes :
       {whole.substr(0, 5), whole.substr(0, whole.size() / 2), whole.substr(0, whole.size() - 1), flipped}) {
    const Outcome outcome = run_retread({"replay", elsewhere.write("bad", bytes)});
    EXPECT_EQ(outcome.status, 125);
    EXPECT_THAT(outcome.err, HasSubstr("it is damaged"));
  }
}

TEST_F(Pack, UnpacksNothingOutsideItsFolder) {
  origin.write("events", "");
  fs::create_symlink(origin.path(), origin / "files");
  fs::create_hard_link(origin / "events", origin / "manifest.json");
  const std::string temporary = elsewhere / "tmp";
  fs::create_directory(temporary);
  for (const Words& members : {Words{"--transform=s,.*,../escaped,", "events"},
                               Words{"--transform=s,.*,files/../../escaped,", "events"}, Words{"files"},
                               Words{"--transform=flags=h;s,.*,../../secret,", "events", "manifest.json"}}) {
    ASSERT_EQ(run(Words{"tar", "--zstd", "-P", "-cf", pack, "-C", origin.path()} + members).status, 0);
    EXPECT_THAT(run_retread({"show", pack}, {.environment = {"TMPDIR=" + temporary}}).err,
                HasSubstr("no part of a recording"));
    EXPECT_TRUE(fs::is_empty(temporary));
  }
}

}  // namespace
}  // namespace retread::test
