#include "constraints/rollback/in_process/berth.h"

#include "runtime/libc_thread.h"
#include "runtime/runtime.h"

namespace retread {
namespace {

std::span<Berth> all_berths() {
  const Session& session = *runtime.session;
  return {pointer_to<Berth>(address_of(&session) + rollback_part(session).berths.offset),
          RollbackPart::berth_count};
}

}  // namespace

Berth* claim_berth() {
  const auto own_id = static_cast<int>(kernel::call(SYS_getpid));
  // A flight recorder follows only the first process.
  const std::span<Berth> berths =
      all_berths().first(runtime.session->succession.armed ? RollbackPart::berth_count : 1);
  auto berth = std::ranges::find_if(berths, [own_id](const Berth& one) { return one.process == own_id; });
  if (berth == berths.end()) {
    berth = std::ranges::find_if(berths, [own_id](Berth& one) {
      int none = 0;
      return one.process == 0 && one.process.compare_exchange_strong(none, own_id);
    });
  }
  if (berth == berths.end()) return nullptr;
  berth->stack_cache_lock = libc_thread::stack_cache_lock();
  berth->number = static_cast<std::uint32_t>(runtime.process.link.process);
  return &*berth;
}

bool is_first(const Berth& berth) { return &berth == all_berths().data(); }

}  // namespace retread
