#include "tests/constraints/protect_fixture.h"

namespace retread::test {
namespace {

class Carry : public ProtectTest {
 protected:
  void learn_from(const std::string& bug, const Words& flags = {"-O2", "-g"}) {
    folder.write("bug.c", contents_of(source_path("tests/corpus/" + bug)));
    ASSERT_NO_FATAL_FAILURE(compile(folder / "bug.c", flags));
    ASSERT_EQ(learn({program}, 1).status, 0);
  }
  [[nodiscard]] Outcome carry() const { return run_retread({"carry", "-c", constraints, "-o", constraints}); }
};

TEST_F(Carry, FollowsCodeAndVariablesThatHaveMoved) {
  ASSERT_NO_FATAL_FAILURE(learn_from("two_variables.c"));
  edit("bug.c", "static int checksum",
       "int padding[40] = {1};\n\nint greet(void) { return puts(\"hello\"); }\nstatic int checksum");
  edit("bug.c", "  length = 2;", "  padding[3]++;\n  length = 2;");
  ASSERT_NO_FATAL_FAILURE(compile(folder / "bug.c"));
  expect_refusal(protect({program}), "retread carry");

  const Outcome carried = carry();
  EXPECT_EQ(carried.status, 0) << carried;
  EXPECT_THAT(carried.err, HasSubstr("4 of 4 sites carried over"));
  EXPECT_EQ(failures_in(4, protect_command({program, "hostile"})), 0);
  EXPECT_THAT(contents_of(log), HasSubstr("bug.c:23"));

  // The regions and their exits are those that training the new build finds.
  const auto regions = [this] { return run({"grep", "\"role\"", constraints}).out; };
  const std::string as_carried = regions();
  fs::remove(constraints);
  ASSERT_EQ(learn({program}, 1).status, 0);
  EXPECT_THAT(as_carried, HasSubstr("exits"));
  EXPECT_EQ(as_carried, regions());
}

TEST_F(Carry, NamesWhatItLeavesBehind) {
  ASSERT_NO_FATAL_FAILURE(learn_from("check_then_use.c"));
  edit("bug.c", "session = NULL;", "session->requests = 0;");
  ASSERT_NO_FATAL_FAILURE(compile(folder / "bug.c"));
  const std::string before = contents_of(constraints);
  EXPECT_EQ(run_retread({"carry", "--strict", "-c", constraints, "-o", constraints}).status, 125);
  EXPECT_EQ(contents_of(constraints), before);
  const Outcome carried = carry();
  EXPECT_THAT(carried.err, HasSubstr("warning: LOST the proven guard for bug.c:12"));
  EXPECT_THAT(carried.err,
              testing::ContainsRegex("not carried: write bug.c:23 in hang_up.* carried over, 1 not"));
  EXPECT_THAT(contents_of(constraints), Not(HasSubstr("hang_up")));
}

TEST_F(Carry, LeavesTheFileAloneWithoutDebugInformation) {
  ASSERT_NO_FATAL_FAILURE(learn_from("check_then_use.c", {"-O2", "-s"}));
  const std::string before = contents_of(constraints);
  ASSERT_NO_FATAL_FAILURE(compile(folder / "bug.c", {"-O1", "-s"}));
  expect_refusal(carry(), "need debug information");
  EXPECT_EQ(contents_of(constraints), before);
}

}  // namespace
}  // namespace retread::test
