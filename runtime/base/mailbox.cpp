#include "runtime/base/mailbox.h"

#include <algorithm>

namespace retread {

bool Mailbox::post(MessageKind kind, std::string_view bytes, std::int64_t patience) {
  std::int64_t deadline = 0;
  std::uint32_t ticket = 0;
  for (;;) {
    const std::uint32_t taken = taken_.load();
    ticket = claimed_.load();
    if (ticket - taken < slot_count) {
      if (claimed_.compare_exchange_weak(ticket, ticket + 1)) break;
      continue;
    }
    if (deadline == 0) deadline = kernel::now() + patience;
    if (kernel::now() >= deadline) {
      ++dropped_;
      return false;
    }
    kernel::futex_wait(taken_, taken, kernel::nanoseconds_per_millisecond, kernel::Sharing::processes);
  }
  Slot& slot = slots_[ticket % slot_count];
  slot.message.kind = kind;
  slot.message.process = static_cast<std::int32_t>(kernel::call(SYS_getpid));
  slot.message.size = static_cast<std::uint32_t>(bytes.copy(slot.message.bytes.data(), Message::capacity));
  slot.full.store(1);
  wake();
  return true;
}

bool Mailbox::take(Message& message) {
  constexpr int patience_in_milliseconds = 1000;
  while (taken_.load() != claimed_.load()) {
    Slot& slot = slots_[taken_.load() % slot_count];
    // A sender that was killed between claiming its slot and filling it must not block the rest for ever.
    for (int waited = 0; slot.full.load() == 0 && waited < patience_in_milliseconds * 10; ++waited) {
      kernel::sleep_for(kernel::nanoseconds_per_millisecond / 10);
    }
    const bool full = slot.full.load() != 0;
    if (full) message = slot.message;
    slot.full.store(0);
    ++taken_;
    if (full) return true;
    ++dropped_;
  }
  return false;
}

void Mailbox::wait(std::int64_t nanoseconds) {
  if (doorbell_.exchange(0) == 0) kernel::futex_wait(doorbell_, 0, nanoseconds, kernel::Sharing::processes);
}

void Mailbox::wake() {
  if (doorbell_.exchange(1) == 0) kernel::futex_wake(doorbell_, 1, kernel::Sharing::processes);
}

}  // namespace retread
