// Threads that were made without libc, or have changed their thread pointer.
#include <asm/hwcap2.h>
#include <sys/auxv.h>

#include "tests/replay/gdb_session.h"

namespace retread::test {
namespace {

class BareThreads : public testing::TestWithParam<const char*> {
 protected:
  void SetUp() override {
    if ((getauxval(AT_HWCAP2) & HWCAP2_FSGSBASE) == 0) GTEST_SKIP() << "this host has no FSGSBASE";
  }

  Words command{test_program("bare_threads"), GetParam()};
};

TEST_P(BareThreads, ReplayInEveryMode) {
  for (const Words& mode : {Words{}, Words{"--serial"}, Words{"--turns", "always"}}) {
    const RoundTrip trip(command, {}, mode);
    ASSERT_TRUE(trip.ran_quietly());
    EXPECT_TRUE(trip.replays());
  }
}

TEST_P(BareThreads, CanBeDebuggedBackwards) {
  const RoundTrip trip(command);
  const std::string text = transcript(trip.recording(),
                                      "break printf\ncontinue\ndelete\nwatch next_ticket\nreverse-continue\n"
                                      "print next_ticket\ndelete\ncontinue\n");
  EXPECT_EQ(printed(text), Words{"19999"}) << text;
  EXPECT_THAT(text, testing::HasSubstr(trip.recorded().out));
}

INSTANTIATE_TEST_SUITE_P(Each, BareThreads,
                         testing::Values("shared_storage", "foreign_storage", "changed_pointer"),
                         [](const auto& test) { return test.param; });

}  // namespace
}  // namespace retread::test
