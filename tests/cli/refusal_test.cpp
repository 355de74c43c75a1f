// Programs that retread cannot get into are refused by cause, and leave no recording.
#include <elf.h>
#include <linux/capability.h>
#include <sys/xattr.h>

#include "tests/cli/cli_fixture.h"

namespace retread::test {
namespace {

class Refusal : public CliTest {
 protected:
  void expect_refused(const std::string& program, const std::string& cause, int status = 125) const {
    expect_refusal(record({program}), cause, status);
    EXPECT_FALSE(fs::exists(recording));
  }
};

TEST_F(Refusal, StaticProgram) {
  expect_refused(test_program("greeter_static"), "statically linked");
  expect_refused(test_program("greeter_static_pie"), "statically linked");
}

TEST_F(Refusal, ProgramOf32Bits) { expect_refused(test_program("greeter_32_bit"), "32-bit"); }

TEST_F(Refusal, SetuidAndSetgidProgram) {
  const std::string program = copy_program("greeter");
  fs::permissions(program, fs::perms::set_gid | fs::perms::group_exec, fs::perm_options::add);
  expect_refused(program, "is setgid");
  fs::permissions(program, fs::perms::set_uid, fs::perm_options::add);
  expect_refused(program, "is setuid");
}

TEST_F(Refusal, ProgramWithFileCapabilities) {
  const std::string program = copy_program("greeter");
  vfs_cap_data empty_set{};
  empty_set.magic_etc = VFS_CAP_REVISION_2;
  if (setxattr(program.c_str(), "security.capability", &empty_set, XATTR_CAPS_SZ_2, 0) != 0) {
    GTEST_SKIP() << "this user cannot give a file capabilities";
  }
  expect_refused(program, "has file capabilities");
}

TEST_F(Refusal, ProgramForAnotherProcessor) {
  std::string bytes = contents_of(test_program("greeter"));
  bytes[offsetof(Elf64_Ehdr, e_machine)] = static_cast<char>(EM_AARCH64);
  expect_refused(folder.write_executable("foreign", bytes), "another processor");
}

TEST_F(Refusal, TruncatedProgram) {
  const std::string bytes = contents_of(test_program("greeter"));
  for (const std::size_t size : {10, 100, 795}) {
    expect_refused(folder.write_executable("cut", bytes.substr(0, size)), "damaged ELF file", 126);
  }
}

TEST_F(Refusal, ProgramOfAnotherSystem) {
  expect_refused(folder.write_executable("tool.exe", {"MZ\x90\0\3\0", 6}), "neither a Linux program", 126);
}

TEST_F(Refusal, ProgramWhoseLoaderIsMissing) {
  const std::string program = copy_program("greeter");
  edit("greeter", "ld-linux-x86-64", "ld-other-x86-64");
  expect_refused(program, "its loader /lib64/ld-other-x86-64.so.2 does not exist", 127);
}

TEST_F(Refusal, MissingCommand) {
  expect_refused("no-such-command-anywhere", "command not found", 127);
  expect_refused(folder / "absent", "does not exist", 127);
  expect_refused("", "command not found", 127);
}

TEST_F(Refusal, FileThatIsNotExecutable) {
  expect_refused(folder.write("notes", "true\n"), "not executable", 126);
  expect_refusal(record({"notes"}, {.environment = {"PATH=" + folder.path()}}), "not executable", 126);
  expect_refused(folder.path(), "is a folder", 126);
}

TEST_F(Refusal, ScriptWhoseInterpreterIsUnfit) {
  const std::string interpreter = copy_program("greeter_static");
  expect_refused(folder.write_executable("script", "#! " + interpreter + " -x\n"),
                 "its interpreter " + interpreter + " is statically linked");
  expect_refused(folder.write_executable("script", "#!/bin/sh\r\n"), "/bin/sh\\x0d does not exist", 127);
  expect_refused(folder.write_executable("script", "#!" + folder / "script"), "leads to no program", 126);
}

TEST_F(Refusal, ProgramWhoseLibraryIsMissingLeavesNoRecording) {
  const Outcome outcome = record({copy_program("greeter_with_library")});
  EXPECT_EQ(outcome.status, 127);
  EXPECT_THAT(outcome.err, HasSubstr("the runtime never started"));
  EXPECT_FALSE(fs::exists(recording));
}

}  // namespace
}  // namespace retread::test
