#include "tests/constraints/protect_fixture.h"

namespace retread::test {
namespace {

using testing::HasSubstr;

class GuardsBetweenProcesses : public ProtectTest {
 protected:
  static Words workers(const std::string& memory, const std::string& order, const std::string& rounds) {
    return {test_program("prefork"), memory, order, rounds};
  }

  // However busy the machine is.
  void expect_protection(const std::string& memory, const std::string& order) const {
    EXPECT_THAT(contents_of(constraints), HasSubstr(R"("between_processes": true)"));
    const Outcome outcome =
        protect(workers(memory, order, "100000"), {"--max-overhead", "none", "--stall-limit", "10000"});
    EXPECT_EQ(outcome.status, 0) << outcome;
  }
};

TEST_F(GuardsBetweenProcesses, PreventLostUpdatesAndADeadlock) {
  for (const auto& [memory, order] :
       {std::pair("anonymous", "none"), {"file", "two_steps"}, {"file", "inversion"}}) {
    SCOPED_TRACE(order);
    constraints = folder / (std::string(order) + ".json");
    const Outcome learned = learn(workers(memory, order, "8"), 2);
    ASSERT_EQ(learned.status, 0) << learned;
    EXPECT_THAT(learned.err, testing::Not(HasSubstr("warning")));
    EXPECT_THAT(run_retread({"show", constraints}).out, HasSubstr("all processes: a race, lost update"));
    expect_protection(memory, order);
  }
}

TEST_F(GuardsBetweenProcesses, AreLearnedFromARecording) {
  ASSERT_EQ(run_retread(Words{"record", "-o", recording, "--"} + workers("file", "none", "8")).status, 0);
  ASSERT_EQ(run_retread({"learn", "-c", constraints, recording}).status, 0);
  expect_protection("file", "none");
}

TEST_F(GuardsBetweenProcesses, AreNotMadeForWorkersThatRunOneByOne) {
  const Outcome learned = learn(workers("anonymous", "one_by_one", "8"), 2);
  EXPECT_THAT(learned.err, HasSubstr("nothing to guard")) << learned;
}

}  // namespace
}  // namespace retread::test
