// `learn --avoid` and `explain`, from one recorded failure and no passing run.
#include "tests/constraints/protect_fixture.h"
#include "tests/replay/gdb_session.h"

namespace retread::test {
namespace {

struct Failure {
  std::string source;
  std::string story;  // a regular expression
};

class HotFix : public ProtectTest {
 protected:
  void record_failure(const std::string& source) {
    ASSERT_NO_FATAL_FAILURE(compile(source_path("tests/corpus/" + source)));
    ASSERT_NE(record({program, "hostile"}).status, 0);
  }
  [[nodiscard]] Outcome avoid() const {
    return run_retread({"learn", "-c", constraints, "--avoid", recording});
  }
};

class HotFixFor : public HotFix, public testing::WithParamInterface<Failure> {};

TEST_P(HotFixFor, RemovesTheFailureAndIsExplained) {
  ASSERT_NO_FATAL_FAILURE(record_failure(GetParam().source));
  const Outcome learned = avoid();
  ASSERT_EQ(learned.status, 0) << learned;
  EXPECT_THAT(learned.out, testing::ContainsRegex(GetParam().story));
  EXPECT_THAT(learned.err, testing::ContainsRegex("retread: checked: .*holds this hot-fix"));
  EXPECT_THAT(contents_of(constraints), Not(testing::ContainsRegex("traits[^]]*shared")));
  EXPECT_EQ(failures_in(repetitions(4, 20), protect_command({program, "hostile"})), 0);
  EXPECT_THAT(contents_of(log), HasSubstr(R"("outcome": "stalled", "kind": "hot-fix")"));
  const Outcome explained = run_retread({"explain", recording, "-c", constraints});
  EXPECT_THAT(explained.out, testing::ContainsRegex(GetParam().story + ".*a hot-fix in")) << explained;
}

INSTANTIATE_TEST_SUITE_P(
    Bugs, HotFixFor,
    testing::Values(
        Failure{"check_then_use.c",
                "on `session` \\(check_then_use.c:8\\)\n  thread 3  write  check_then_use.c:23  in hang_up\n"
                "  came between, in thread 2\n +read   check_then_use.c:12  in serve\n +read "},
        Failure{"use_before_init.c", "read .*look_up\n  came before.*write .*main"},
        Failure{"two_variables.c", "read .*came between.*write .*append.*write .*append"},
        Failure{"bank_account.c", "read .*came between.*read .*get_balance.*write "}),
    [](const auto& test) { return fs::path(test.param.source).stem().string(); });

TEST_F(HotFix, IsCheckedBySteeringWhenTheFailureIsRare) {
  ASSERT_NO_FATAL_FAILURE(compile(folder.write("rare.c", R"(
    #include "timing.h"
    static volatile int balance;
    static void* pay(void* unused) { int seen = balance; window(); balance = seen + 1; return unused; }
    static void* pay_later(void* unused) { intrude(); return pay(unused); }
    int main(int argc, char** argv) {
      choose_timing(access(argv[1], F_OK) == 0 ? argc : 1);
      run_both(pay, pay_later);
      return balance != 2;
    })"),
                                  {"-O0", "-g"}));
  const std::string bad_day = folder.write("bad-day", "");
  ASSERT_EQ(record({program, bad_day}).status, 1);
  fs::remove(bad_day);
  const Outcome learned = avoid();
  ASSERT_EQ(learned.status, 0) << learned;
  EXPECT_THAT(learned.err, HasSubstr("forced open the run fails (exited with status 1)"));
  EXPECT_EQ(protect({program, folder.write("bad-day", "")}).status, 0);
}

TEST_F(HotFix, IsCheckedOnTheRecordedInput) {
  ASSERT_NO_FATAL_FAILURE(compile(folder.write("reader.c", R"(
    #include "timing.h"
    static volatile int balance;
    static void* pay(void* unused) { int seen = balance; window(); balance = seen + 1; return unused; }
    static void* pay_later(void* unused) { intrude(); return pay(unused); }
    int main(void) {
      static char input[200000];
      const size_t size = fread(input, 1, 10, stdin) + fread(input + 10, 1, sizeof input - 10, stdin);
      require(size == 100005 && input[0] == 'x' && strcmp(input + 100000, "hurry") == 0);
      choose_timing(2);
      run_both(pay, pay_later);
      return balance == 2 ? 0 : 2;
    })")));
  // The shell's own input is not the user's.
  const Words command{"sh", "-c", R"(read line <"$1"; exec "$0")", program, folder.write("other", "line\n")};
  ASSERT_EQ(record(command, {.input = std::string(100'000, 'x') + "hurry"}).status, 2);
  const Outcome learned = avoid();
  EXPECT_EQ(learned.status, 0) << learned;
  EXPECT_THAT(learned.err, HasSubstr("forced open the run fails (exited with status 2)"));
}

TEST_F(HotFix, IsNotMadeUpForAFailureThatNoOrderCures) {
  ASSERT_NO_FATAL_FAILURE(compile(folder.write("broken.c", R"(
    #include "timing.h"
    static int calls;
    static void* call(void* unused) { __atomic_fetch_add(&calls, 1, __ATOMIC_RELAXED); return unused; }
    int main(void) { run_both(call, call); return calls; })")));
  ASSERT_EQ(record({program}).status, 2);
  const Outcome learned = avoid();
  EXPECT_EQ(learned.status, 1) << learned;
  EXPECT_FALSE(fs::exists(constraints));
}

TEST_F(HotFix, NeedsAFailure) {
  record({"true"});
  expect_refusal(avoid(), "holds no failure");
}

TEST_F(HotFix, IsExplainedWithCommandsThatOpenGdbAtBothAccesses) {
  ASSERT_NO_FATAL_FAILURE(record_failure("check_then_use.c"));
  const Outcome explained = run_retread({"explain", recording});
  const Words places = matches_of(explained.out, "there: retread replay --gdb --stop-at '?([^ ']+)");
  const Words lines = matches_of(explained.out, "(check_then_use.c:[0-9]+)  in ");
  ASSERT_EQ(places.size(), 2) << explained;
  for (std::size_t index = 0; index < places.size(); ++index) {
    EXPECT_THAT(transcript(recording, "frame\n", {"--stop-at", places[index]}),
                testing::ContainsRegex("#0 [^\n]*" + lines.at(index) + "\n"));
  }
}

TEST_F(HotFix, IsForeseenByExplainFromPassingRuns) {
  ASSERT_NO_FATAL_FAILURE(record_failure("use_before_init.c"));
  EXPECT_EQ(run_retread({"explain", recording}).status, 1);
  ASSERT_EQ(learn({program}, 1).status, 0);
  const Outcome explained = run_retread({"explain", recording, "-c", constraints});
  EXPECT_THAT(explained.out, testing::ContainsRegex("look_up\n  came before.*main\nnot checked"))
      << explained;
}

}  // namespace
}  // namespace retread::test
