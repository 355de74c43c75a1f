// Neither a full disk nor a limit on the size of files touches the program, or hides how it ended.
#include <csignal>

#include "tests/hosts/host_fixture.h"

namespace retread::test {
namespace {

class HostDisk : public Host {
 protected:
  // The limit does not apply to a pipe.
  [[nodiscard]] Outcome run_under_limit(int blocks, const Words& command) const {
    const std::string script =
        "set -o pipefail; (ulimit -f " + std::to_string(blocks) + R"(; exec "$@") 2>&1 | cat)";
    return run(Words{"bash", "-c", script, "bash"} + command,
               {.environment = {"RETREAD_CACHE=" + folder / "cache"}});
  }

  // The script's folder is a file system of 2 MiB. It is $TMPDIR too.
  [[nodiscard]] Outcome run_on_small_disk(const std::string& script, const Words& arguments = {}) const {
    const std::string mount =
        R"(mkdir -p "$0" && mount -t tmpfs -o size=2m,nr_inodes=20 small "$0" && cd "$0" && )";
    return run(Words{"unshare", "--map-root-user", "--mount", "sh", "-c", mount + script, folder / "disk"} +
                   arguments,
               {.environment = {"TMPDIR=" + folder / "disk"}});
  }
  [[nodiscard]] bool can_mount() const { return run_on_small_disk("true").status == 0; }

  std::string program = test_program("host_hungry");
};

TEST_F(HostDisk, ProtectStartsUnderALimit) {
  Words protect = protect_command(program);
  protect.insert(protect.end() - 1, {"--log", folder / "log", "--metrics", folder / "metrics"});
  for (const int blocks : {0, 100, 10000}) {
    const Outcome outcome = run_under_limit(blocks, protect + Words{program, "exit"});
    EXPECT_EQ(outcome.status, 7) << outcome;
    EXPECT_THAT(outcome.out, HasSubstr("800000\n"));
    EXPECT_THAT(outcome.out, testing::Not(HasSubstr("cannot probe")));
  }
}

TEST_F(HostDisk, ProtectStartsOnAFullDisk) {
  if (!can_mount()) GTEST_SKIP() << "this user cannot mount a small file system";
  Words protect = protect_command(program);
  protect.insert(protect.end() - 1, {"--log", "log", "--metrics", "metrics"});
  for (const char* fill : {"cat /dev/zero >filler", "for i in $(seq 20); do touch $i; done"}) {
    for (const Words& rollback : {Words{}, Words{"--rollback", "auto"}}) {
      Words command = protect;
      command.insert(command.end() - 1, rollback.begin(), rollback.end());
      const Outcome outcome = run_on_small_disk(
          std::string("{ ") + fill + R"(; } 2>/dev/null; RETREAD_CACHE= XDG_CACHE_HOME= HOME=$PWD exec "$@")",
          command + Words{program, "exit"});
      EXPECT_EQ(outcome.status, 7) << outcome;
      EXPECT_EQ(outcome.out, "800000\n");
      EXPECT_THAT(outcome.err, testing::Not(HasSubstr("cannot probe")));
    }
  }
}

TEST_F(HostDisk, RecordingUnderALimitKeepsStatusAndBacktraces) {
  const Outcome outcome =
      run_under_limit(200, {retread_path(), "record", "-o", folder / "run", "--", program, "crash"});
  EXPECT_EQ(outcome.status, 128 + SIGSEGV) << outcome;
  EXPECT_THAT(outcome.out, HasSubstr("size limit"));
  const Outcome shown = run_retread({"show", folder / "run"});
  EXPECT_THAT(shown.out, HasSubstr("killed by SIGSEGV"));
  EXPECT_THAT(shown.out, HasSubstr("then_crash at hungry.c"));
}

TEST_F(HostDisk, RecordingOnAFullDiskKeepsStatusAndBacktraces) {
  if (!can_mount()) GTEST_SKIP() << "this user cannot mount a small file system";
  const Outcome outcome = run_on_small_disk(
      R"("$1" record -o run -- "$2" crash filler; echo status $?; "$1" show run)", {retread_path(), program});
  EXPECT_THAT(outcome.err, HasSubstr("the disk is full"));
  EXPECT_THAT(outcome.err, testing::Not(HasSubstr("unsealed")));
  EXPECT_THAT(outcome.out, HasSubstr("800000\nstatus 139\n"));
  EXPECT_THAT(outcome.out, HasSubstr("then_crash at hungry.c"));
}

TEST_F(HostDisk, ProgramStillDiesOfItsOwnLargeFile) {
  const Outcome outcome =
      run_under_limit(100, protect_command(program) + Words{program, "exit", folder / "filler"});
  EXPECT_EQ(outcome.status, 128 + SIGXFSZ) << outcome;
}

}  // namespace
}  // namespace retread::test
