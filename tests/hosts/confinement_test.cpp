// Programs that give up rights which the runtime would use.
#include <unistd.h>

#include <csignal>
#include <filesystem>

#include "tests/hosts/host_fixture.h"

namespace retread::test {
namespace {

class HostConfinement : public Host {
 protected:
  // A copy, so that the cache has no image of it, where every user can read it.
  HostConfinement() {
    std::filesystem::copy_file(test_program("libhost_plugin.so"), library);
    std::filesystem::permissions(folder.path(), std::filesystem::perms::others_exec,
                                 std::filesystem::perm_options::add);
  }

  std::string program = test_program("host_confined");
  std::string library = folder / "plugin.so";
};

TEST_F(HostConfinement, AllowListLetsTheRuntimeWork) { expect_unharmed({program, "allow-list", library}); }

TEST_F(HostConfinement, AllowListStillBindsTheProgram) {
  expect_killed_by(SIGSYS, {program, "forbidden-call"});
}

TEST_F(HostConfinement, RefusedCallIsRefusedToTheProgramAlone) { expect_unharmed({program, "refused-call"}); }

TEST_F(HostConfinement, StrictMode) {
  if (run({program, "strict"}).status != 0)
    GTEST_SKIP() << "the strict mode cannot be had under another filter";
  expect_unharmed({program, "strict"});
}

TEST_F(HostConfinement, ProgramStartedUnderAnAllowListRunsWithoutRetread) {
  const Words command{program, "exec-under-allow-list"};
  for (const Outcome& outcome : {RoundTrip(command).recorded(), run(protect_command(program) + command)}) {
    EXPECT_EQ(outcome.status, 0) << outcome;
    EXPECT_EQ(outcome.out, "ok\n");
    EXPECT_THAT(outcome.err, HasSubstr("under a seccomp filter that could kill retread, so it runs without"));
  }
}

TEST_F(HostConfinement, ProgramStartedUnderRefusalsIsFollowed) {
  expect_unharmed({program, "exec-under-refusals"});
}

TEST_F(HostConfinement, WithoutNewCodeTheProgramRunsAloneAndNoReplayDoes) {
  const Words confined{program, "without-new-code"};
  if (run(confined + Words{"true"}).status != 0) GTEST_SKIP() << "this kernel lacks PR_SET_MDWE";
  const Outcome outcome = run(confined + protect_command(program) + Words{program, "nothing"});
  EXPECT_EQ(outcome.out, "ok\n") << outcome;
  EXPECT_THAT(outcome.err, HasSubstr("may not make code at run time, so it runs without retread"));

  const RoundTrip trip({"touch", folder / "effect"});
  ASSERT_TRUE(std::filesystem::remove(folder / "effect"));
  EXPECT_EQ(run(confined + Words{retread_path(), "replay", trip.recording()}).status, 125);
  EXPECT_FALSE(std::filesystem::exists(folder / "effect"));
}

TEST_F(HostConfinement, OtherUserOpensALibrary) {
  if (run({program, "other-user", library}).status != 0) GTEST_SKIP() << "this user cannot become another";
  expect_unharmed({program, "other-user", library});
}

TEST_F(HostConfinement, ProgramStartedByAnotherUserRunsWithoutRetread) {
  const Words command{"setpriv", "--reuid=65534", "sh", "-c", "echo ok"};
  if (run(command).status != 0) GTEST_SKIP() << "this user cannot become another";
  const Outcome outcome = RoundTrip(command).recorded();
  EXPECT_EQ(outcome.out, "ok\n") << outcome;
  EXPECT_THAT(outcome.err, HasSubstr("sh is started by another user"));
}

}  // namespace
}  // namespace retread::test
