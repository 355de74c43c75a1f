// Rollback when a stall has not avoided a violation. Here stalls are disabled altogether.
#include "tests/rollback/rollback_fixture.h"

namespace retread::test {
namespace {

class WithoutStalls : public CriuTest {
 protected:
  void train(const std::string& source) const {
    ASSERT_NO_FATAL_FAILURE(compile(source_path(source)));
    ASSERT_EQ(learn({program}, 2).status, 0);
  }

  Outcome run_hostile(const std::string& kind, const std::string& argument = "hostile") {
    fs::remove(log);
    return run(protect_command({program, argument}, {"--stall-limit", "0", "--rollback", kind}), options);
  }
};

class RolledBackBug : public WithoutStalls, public testing::WithParamInterface<std::string> {};

TEST_P(RolledBackBug, IsAvoidedUnderBothKinds) {
  ASSERT_NO_FATAL_FAILURE(train("tests/corpus/" + GetParam() + ".c"));
  ASSERT_NE(run_hostile("off").status, 0);
  for (const char* kind : {"restart", "criu"}) {
    for (int attempt = 0; attempt < repetitions(1, 20); ++attempt) {
      const Outcome outcome = run_hostile(kind);
      ASSERT_EQ(outcome.status, 0) << kind << outcome << contents_of(log);
      ASSERT_THAT(contents_of(log), HasSubstr("rolled-back"));
    }
  }
}

// Table 5.2: first those that only a rollback avoided, then those that a stall avoided too.
Words bugs_of_the_paper() {
  const Words by_rollback{"aget_2",    "pfscan",    "apache_1",  "mysql_8",  "mozilla_1",
                          "mozilla_2", "mozilla_3", "mozilla_7", "mozilla_9"};
  return by_rollback + Words{"pbzip2", "mysql_1", "mozilla_4", "mozilla_5", "mozilla_6", "mozilla_8"};
}

INSTANTIATE_TEST_SUITE_P(Corpus, RolledBackBug, testing::ValuesIn(bugs_of_the_paper()),
                         [](const auto& test) { return test.param; });

TEST_F(WithoutStalls, AnIntruderIsRolledBackBeforeItHasAnyEffect) {
  ASSERT_NO_FATAL_FAILURE(train("tests/rollback/programs/overtaken.c"));
  for (const std::string way : {"read", "update", "print"}) {
    const Outcome outcome = run_hostile("restart", way);
    EXPECT_EQ(outcome.status, 0) << way;
    EXPECT_EQ(outcome.out, way == "print" ? "read\nupdated\n" : "");
    EXPECT_THAT(contents_of(log), testing::AllOf(HasSubstr(R"("rolled-back", "kind": "lifetx")"),
                                                 testing::Not(HasSubstr("unresolved"))));
  }
}

TEST_F(WithoutStalls, AnInterleavingThatTheProgramInsistsOnStaysUnresolved) {
  ASSERT_NO_FATAL_FAILURE(train("tests/rollback/programs/overtaken.c"));
  EXPECT_EQ(run_hostile("restart", "wait").status, 1);
  EXPECT_THAT(contents_of(log), HasSubstr(R"("unresolved", "kind": "lifetx")"));
}

}  // namespace
}  // namespace retread::test
