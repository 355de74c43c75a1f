#include "replayer/in_process/one_processor.h"

#include <x86intrin.h>

#include <utility>

#include "runtime/runtime.h"

namespace retread {

// The process may have inherited a single one.
OneProcessor::OneProcessor() {
  kernel::call(SYS_sched_getaffinity, runtime.process.link.supervisor, sizeof allowed_, &allowed_);
}

void OneProcessor::fetch(const Thread& next, int& bound_to) {
  constexpr int any = -1;
  constexpr std::uint64_t cycles_between_choices = 200'000'000;
  constexpr unsigned processor_bits = 0xfff;
  if (next.kernel_id == 0) return;
  unsigned place = 0;
  const std::uint64_t now = __rdtscp(&place);
  const bool is_free = now - last_choice_ > cycles_between_choices;
  if (is_free) last_choice_ = now;
  const int wanted = is_free ? any : static_cast<int>(place & processor_bits);
  if (std::exchange(bound_to, wanted) == wanted) return;
  cpu_set_t here{};
  if (!is_free) CPU_SET(wanted, &here);
  kernel::call(SYS_sched_setaffinity, next.kernel_id, sizeof here, is_free ? &allowed_ : &here);
}

}  // namespace retread
