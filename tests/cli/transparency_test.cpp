// Under `record`, a program finds what it would find without retread.
#include <csignal>

#include "tests/cli/cli_fixture.h"

namespace retread::test {
namespace {

// The runtime keeps one descriptor for the events, with a number of four digits.
const Words list_descriptors{"ls", "--ignore=????", "/proc/self/fd"};

class Transparency : public CliTest {
 protected:
  // `setup` is a shell command that runs first, in the process that becomes the program or retread.
  void expect_as_native(const std::string& setup, const Words& command, const RunOptions& options = {}) {
    const Words shell{"sh", "-c", setup + "\nexec \"$@\"", "sh"};
    const Outcome native = run(shell + command, options);
    fs::remove_all(recording);
    const Outcome recorded = run(shell + record_command(command), options);
    EXPECT_NE(native.out, "") << native;
    EXPECT_EQ(recorded.out, native.out);
    EXPECT_EQ(recorded.err, native.err);
    EXPECT_EQ(recorded.status, native.status);
  }
};

TEST_F(Transparency, StreamsAndExitStatus) {
  expect_as_native("", {"sh", "-c", "read word; echo $word; echo also >&2; exit 42"}, {.input = "hi\n"});
}

TEST_F(Transparency, DeathBySignal) {
  EXPECT_EQ(record({"sh", "-c", "kill -USR2 $$"}).status, 128 + SIGUSR2);
}

TEST_F(Transparency, Environment) {
  expect_as_native("", {"env"});
  expect_as_native("", {"sh", "-c", "env"});
}

TEST_F(Transparency, ProgramsOwnPreload) {
  const std::string library = test_program("libgreeting.so");
  expect_as_native("export LD_PRELOAD=" + library, {"printenv", "LD_PRELOAD"});
  expect_as_native("export LD_PRELOAD=" + library, {"grep", "-o", "-m1", "libgreeting", "/proc/self/maps"});
  expect_as_native("export LD_PRELOAD=" + library,
                   {"env", "grep", "-o", "-m1", "libgreeting", "/proc/self/maps"});
}

TEST_F(Transparency, InheritedDescriptorsAndNoOthers) {
  expect_as_native("exec 5</dev/null", list_descriptors);
}

TEST_F(Transparency, ClosedStandardStreams) { expect_as_native("exec <&- 2>&-", list_descriptors); }

TEST_F(Transparency, IgnoredAndBlockedSignals) {
  expect_as_native("set -- env --ignore-signal=HUP,CHLD --block-signal=USR1 \"$@\"",
                   {"env", "--list-signal-handling", "echo", "listed"});
}

TEST_F(Transparency, ScriptSeesItsOwnName) {
  folder.write_executable("script", "#!/bin/sh -e\necho $0 $- \"$@\"\n");
  expect_as_native("", {"./script", "a b"}, {.folder = folder.path()});
}

TEST_F(Transparency, ScriptWithoutInterpreterLineGoesToTheShell) {
  folder.write_executable("plain", "echo $0 \"$@\"\n");
  const Outcome outcome = record({"plain", "x"}, {.environment = {"PATH=/absent:" + folder.path()}});
  EXPECT_EQ(outcome.out, folder / "plain x\n") << outcome;
}

TEST_F(Transparency, ChildLeftByTheShellIsNotOneOfTheProgramsProcesses) {
  expect_as_native("sleep 100 &", {"echo", "done"});
  EXPECT_TRUE(manifest().seal);
}

TEST_F(Transparency, RetreadMayLiveInAnyFolder) {
  const Outcome recorded = record({"sh", "-c", "date +%N; true"});
  for (const std::string& name : {std::string("my tools: v1"), std::string(250, 'x')}) {
    const fs::path home = folder / name;
    fs::create_directories(home / "bin");
    fs::create_directories(home / "lib");
    fs::copy(retread_path(), home / "bin");
    fs::copy(fs::path(retread_path()).parent_path() / "../lib/libretread.so", home / "lib");
    const Outcome replayed = run({home / "bin/retread", "replay", recording});
    EXPECT_EQ(replayed.status, 0) << replayed;
    EXPECT_EQ(replayed.out, recorded.out);

    fs::remove_all(home / "lib");
    expect_refusal(run({home / "bin/retread", "replay", recording}), "cannot read the runtime library");
  }
}

}  // namespace
}  // namespace retread::test
