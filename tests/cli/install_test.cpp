// retread as a team gets it: installed, outside the checkout, and run by an ordinary user.
#include <gmock/gmock.h>
#include <unistd.h>

#include <filesystem>

#include "tests/support/run.h"
#include "tests/support/workspace.h"

namespace retread::test {
namespace {

class Installed : public testing::Test {
 protected:
  void check_commands(const std::string& prefix) const {
    Words as_user;
    if (geteuid() == 0) {
      ASSERT_EQ(run({"chown", "-R", "nobody", folder.path()}).status, 0);
      as_user = {"setpriv", "--reuid=nobody", "--regid=nogroup", "--clear-groups"};
    }
    const Outcome outcome =
        run(as_user + Words{"sh", "-ec", R"(
      seq 1000 >input
      retread record -o r -- pigz -p2 -c input >recorded
      retread replay r | cmp - recorded
      retread learn -c constraints r
      retread protect -c constraints -- pigz -p2 -c input | cmp - recorded
      retread explore --runs 2 -- pigz -p2 -c input >/dev/null
      retread doctor)"},
            {.environment = {"PATH=" + prefix + "/bin:/usr/bin:/bin", "RETREAD_CACHE=" + folder / "cache"},
             .folder = folder.path()});
    EXPECT_EQ(outcome.status, 0) << outcome;
    EXPECT_THAT(outcome.out,
                testing::AllOf(testing::HasSubstr("ok      runtime"), testing::HasSubstr("ok      ptrace")));
  }

  TempFolder folder;
};

TEST_F(Installed, TreeWorksAfterAMove) {
  const Outcome installed = run({"cmake", "--install", build_folder(), "--prefix", folder / "first"});
  ASSERT_EQ(installed.status, 0) << installed;
  const std::string prefix = folder / "m\u00f6ved here";
  std::filesystem::rename(folder / "first", prefix);
  check_commands(prefix);

  EXPECT_THAT(contents_of(prefix + "/share/man/man1/retread.1"),
              testing::AllOf(testing::HasSubstr(".SH REPLAY"), testing::HasSubstr("\\-\\-stop\\-at")));
  const Outcome completed = run({"bash", "-c", R"(source "$1/share/bash-completion/completions/retread"
      try() { COMP_WORDS=(retread "${@:2}") COMP_CWORD=$(($# - 1)); _retread "$1/bin/retread"; echo "${COMPREPLY[@]}"; }
      try "$1" doc; try "$1" record --ke)",
                                 "bash", prefix});
  EXPECT_EQ(completed.out, "doctor\n--keep-failures\n") << completed;

  folder.write("CMakeLists.txt", R"(cmake_minimum_required(VERSION 3.22)
    project(user NONE)
    enable_testing()
    find_package(retread REQUIRED)
    retread_add_explore_test(NAME fails COMMAND false))");
  const Outcome configured =
      run({"cmake", "-S", folder.path(), "-B", folder / "build", "-DCMAKE_PREFIX_PATH=" + prefix});
  ASSERT_EQ(configured.status, 0) << configured;
  EXPECT_NE(run({"ctest", "--test-dir", folder / "build"}).status, 0);
  EXPECT_EQ(run_retread({"replay", folder / "build/fails.failure"}).status, 1);
}

TEST_F(Installed, DebianPackageNamesItsLibrariesAndWorks) {
  const Outcome packed = run({"cpack", "--config", build_folder() + "/CPackConfig.cmake", "-B", folder.path(),
                              "-D", "CPACK_DEBIAN_FILE_NAME=retread.deb"});
  ASSERT_EQ(packed.status, 0) << packed;
  EXPECT_THAT(run({"dpkg-deb", "--field", folder / "retread.deb", "Depends"}).out,
              testing::AllOf(testing::HasSubstr("libdw1"), testing::HasSubstr("libunwind8"),
                             testing::HasSubstr("libzydis")));
  ASSERT_EQ(run({"dpkg-deb", "--extract", folder / "retread.deb", folder / "root"}).status, 0);
  check_commands(folder / "root/usr");
}

TEST(Doctor, SaysWhatAMissingToolCostsAndHowToGetIt) {
  const Outcome outcome = run_retread({"doctor"}, {.environment = {"PATH=/nonexistent"}});
  EXPECT_EQ(outcome.status, 0) << outcome;
  EXPECT_THAT(outcome.out,
              testing::HasSubstr(
                  "missing gdb: cannot run gdb\n        cost: no replay --gdb\n        cure: install it"));
}

TEST(Colour, IsForTerminalsThatHaveNotRefusedIt) {
  const auto on_terminal = [](const std::string& setting) {
    return run({"script", "-qc", "\"$RETREAD\" nonsense", "/dev/null"},
               {.environment = {"TERM=xterm", "RETREAD=" + retread_path(), setting}})
        .out;
  };
  EXPECT_THAT(on_terminal("NO_COLOR"), testing::StartsWith("\x1b[33mretread:"));
  EXPECT_THAT(on_terminal("NO_COLOR=1"), testing::StartsWith("retread:"));
  EXPECT_THAT(run_retread({"nonsense"}, {.environment = {"TERM=xterm"}}).err,
              testing::StartsWith("retread:"));
}

}  // namespace
}  // namespace retread::test
