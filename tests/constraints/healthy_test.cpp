// Correct programs must stay correct under constraints that were learned from too little.
#include <random>

#include "constraints/file/constraints_file.h"
#include "tests/constraints/protect_fixture.h"

namespace retread::test {
namespace {

auto says_at_most_that_guards_are_missing() {
  return testing::MatchesRegex("(retread: [^\n]*(has no guard to enforce|dropped presumed guards)[^\n]*\n)?");
}

class Pipeline : public ProtectTest, public testing::WithParamInterface<const char*> {};

TEST_P(Pipeline, GivesTheSameResultOnALargerLoad) {
  program = test_program(GetParam());
  const Outcome learned = learn({program, "20"}, 4);
  ASSERT_EQ(learned.status, 0) << learned;
  const Outcome guarded = protect({program, "20000"});
  EXPECT_EQ(guarded.status, 0) << guarded;
  EXPECT_EQ(guarded.out, "20000 jobs, total 390000\n");
  EXPECT_THAT(guarded.err, says_at_most_that_guards_are_missing());
}

INSTANTIATE_TEST_SUITE_P(Healthy, Pipeline, testing::Values("pipeline", "pipeline_unoptimised"),
                         [](const auto& test) { return std::string(test.param); });

class HotLoop : public ProtectTest {};

TEST_F(HotLoop, RunsOnAndTakesSignalsOnceItsProbesAreGone) {
  program = test_program("hot_loop");
  ASSERT_EQ(learn({program, "5"}, 1).status, 0);
  const Outcome guarded = protect({program, "3000000"}, {"--max-overhead", "0.5"});
  EXPECT_EQ(guarded.status, 0) << guarded;
  EXPECT_EQ(guarded.out, "12000000\n");
  EXPECT_THAT(contents_of(log), testing::ContainsRegex("site-too-(hot|slow)"));
  EXPECT_THAT(guarded.err, HasSubstr("dropped presumed guards"));
}

class Abutting : public ProtectTest {};

TEST_F(Abutting, RegionsOfOneGuardLetNoWaiterInBetween) {
  program = test_program("push_then_pop");
  ASSERT_EQ(run_retread({"record", "--serial", "-o", recording, "--", program, "5"}).status, 0);
  ASSERT_EQ(run_retread({"learn", "-c", constraints, recording}).status, 0);
  const Outcome guarded = protect({program, "20000"}, {"--max-overhead", "none", "--stall-limit", "10000"});
  EXPECT_EQ(guarded.status, 0) << guarded;
  EXPECT_THAT(contents_of(log), testing::Not(HasSubstr("unresolved")));
}

class Alone : public ProtectTest {};

TEST_F(Alone, AThreadDoesNotWaitForAnOrderThatNobodyIsLeftToKeep) {
  program = test_program("optional_helper");
  ASSERT_EQ(record({program}).status, 0);
  ASSERT_EQ(run_retread({"learn", "-c", constraints, recording}).status, 0);
  EXPECT_EQ(protect({program, "idle"}, {"--max-overhead", "none", "--stall-limit", "10000"}).status, 0);
  EXPECT_THAT(contents_of(log), testing::ContainsRegex(R"("unresolved".*"stall_ms": [0-9]{1,3}[.,])"));
}

class WithoutMemory : public ProtectTest {};

TEST_F(WithoutMemory, ForItsGuardsTheProgramRunsUnprotectedAndThatIsSaid) {
  program = test_program("hot_loop");
  ASSERT_EQ(learn({program, "5"}, 1).status, 0);
  // Each takes 16 KiB of addresses.
  update_constraints_file(constraints, [](Constraints& learned) {
    Region region = *learned.guards.begin()->first.regions.begin();
    for (region.offset = 0; region.offset < 20'000; ++region.offset)
      learned.add(Guard{.keyed = true, .regions = {region}}, {.standing = Standing::proven});
  });
  const Outcome guarded = protect({"sh", "-c", "ulimit -v 250000; exec \"$0\" 5", program});
  EXPECT_EQ(guarded.status, 0) << guarded;
  EXPECT_EQ(guarded.out, "20\n");
  EXPECT_THAT(guarded.err, HasSubstr("protection is off"));
  EXPECT_THAT(contents_of(log), HasSubstr(R"("kind": "protection-off")"));
}

class Crowd : public ProtectTest {};

TEST_F(Crowd, AtOnceOrInSequenceStaysProtected) {
  program = test_program("crowd");
  ASSERT_EQ(learn({program, "2", "3"}).status, 0);
  for (const auto& [waves, threads] : {std::pair(1, 1000), std::pair(repetitions(5000, 100'000), 1)}) {
    const Outcome guarded = protect({program, std::to_string(waves), std::to_string(threads)});
    EXPECT_EQ(guarded.status, 0) << guarded;
    EXPECT_EQ(guarded.out, std::to_string(waves * threads) + "\n");
    EXPECT_THAT(guarded.err, says_at_most_that_guards_are_missing());
  }
}

class Packaged : public ProtectTest, public testing::WithParamInterface<Words> {
 protected:
  [[nodiscard]] Words on_numbers(unsigned seed, std::size_t size) const {
    std::mt19937 random(seed);
    std::string text;
    while (text.size() < size) text += std::to_string(random() % 5000) + "\n";
    return GetParam() + Words{folder.write("input" + std::to_string(seed), text)};
  }
};

TEST_P(Packaged, IsCorrectAfterLearningFromOwnRuns) {
  const Outcome learned = learn(on_numbers(1, 700'000));
  ASSERT_EQ(learned.status, 0) << learned;
  EXPECT_THAT(contents_of(constraints), HasSubstr("\"shared\""));
  const Words command = on_numbers(2, 3'000'000);
  const Outcome guarded = protect(command);
  EXPECT_EQ(guarded.status, 0) << guarded.err;
  EXPECT_THAT(guarded.err, says_at_most_that_guards_are_missing());
  EXPECT_TRUE(guarded.out == run(command).out);
}

// The block sizes give every thread some work in so small an input.
INSTANTIATE_TEST_SUITE_P(Healthy, Packaged,
                         testing::Values(Words{"pbzip2", "-p4", "-b1", "-c"}, Words{"pigz", "-p4", "-c"},
                                         Words{"xz", "-T4", "-1", "--block-size=200000", "-c"},
                                         Words{"zstd", "-T4", "-B524288", "-c"},
                                         Words{"sort", "--parallel=4"}),
                         [](const auto& test) { return test.param[0]; });

}  // namespace
}  // namespace retread::test
