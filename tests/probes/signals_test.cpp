// Single-steps through rewritten code, so that a signal arrives after every instruction of every stub.
#include <gtest/gtest.h>

#include <csignal>

#include "tests/probes/probed_library.h"

namespace retread::test {
namespace {

struct Step {
  Address pc;
  Address stack_pointer;
};

std::array<Step, 4096> steps;
std::size_t step_count = 0;

void on_step(int /*signal*/, siginfo_t* /*info*/, void* context) {
  constexpr Address red_zone_size = 128;
  const greg_t* registers = static_cast<ucontext_t*>(context)->uc_mcontext.gregs;
  const Step step{static_cast<Address>(registers[REG_RIP]), static_cast<Address>(registers[REG_RSP])};
  if (step_count < steps.size()) steps[step_count++] = step;
  // The kernel may put a signal frame right below the red zone.
  std::fill_n(pointer_to<char>(step.stack_pointer - red_zone_size - 64), 64, '?');
}

class Stepping : public testing::Test {
 protected:
  void SetUp() override {
    const stack_t alternate{handler_stack_.data(), 0, handler_stack_.size()};
    sigaltstack(&alternate, nullptr);
    struct sigaction action {};
    action.sa_flags = SA_SIGINFO | SA_ONSTACK;
    action.sa_sigaction = on_step;
    sigaction(SIGTRAP, &action, nullptr);
  }
  void TearDown() override {
    const stack_t none{nullptr, SS_DISABLE, 0};
    sigaltstack(&none, nullptr);
    static_cast<void>(std::signal(SIGTRAP, SIG_DFL));
  }

  std::uint64_t step_through(const char* symbol, std::uint64_t first, std::uint64_t second = 0,
                             std::uint64_t third = 0) const {
    step_count = 0;
    return library.call("call_stepping", first, second, third, library.address(symbol));
  }

  // The original address and the stack pointer wherever the last run was in the program's own state.
  [[nodiscard]] std::vector<std::pair<Address, Address>> exact_steps() const {
    std::vector<std::pair<Address, Address>> found;
    for (const Step& step : std::span(steps).first(step_count)) {
      const CachePlace place = place_in_cache(step.pc).value_or(CachePlace{step.pc, true});
      const std::pair state(place.original, step.stack_pointer);
      if (!place.exact || module_at(place.original) != &library.module()) continue;
      if (found.empty() || found.back() != state) found.push_back(state);
    }
    return found;
  }

  ProbedLibrary library;

 private:
  std::vector<char> handler_stack_ = std::vector<char>(std::size_t{1} << 16U);
};

std::uint64_t answer() { return 42; }

TEST_F(Stepping, ResultsAndExactStatesAreThoseOfTheOriginal) {
  std::uint64_t word = 0;
  const auto run_all = [&] {
    std::vector<std::pair<std::uint64_t, std::vector<std::pair<Address, Address>>>> runs;
    const auto add = [&](std::uint64_t result) { runs.emplace_back(result, exact_steps()); };
    add(step_through("flags_across_accesses", address_of(&word), INT64_MIN, UINT64_MAX));
    add(step_through("red_zone_across_access", address_of(&word), UINT64_MAX));
    add(step_through("flags_across_jump", 1, 2));
    add(step_through("call_once", address_of(answer)));
    add(step_through("call_thrice", address_of(answer)));
    add(step_through("sum_with_loop_instruction", address_of(&word), 1));
    return runs;
  };
  const auto native = run_all();
  const std::size_t native_steps = step_count;
  ASSERT_EQ(library.install({dense}), "");
  EXPECT_EQ(run_all(), native);
  EXPECT_GT(step_count, native_steps + 10);
}

}  // namespace
}  // namespace retread::test
