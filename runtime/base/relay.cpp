#include "runtime/base/relay.h"

#include <x86gprintrin.h>

#include <algorithm>
#include <utility>

namespace retread {
namespace {

// At least, on any processor.
constexpr std::uint64_t cycles_per_second = 6'000'000'000;
constexpr std::int64_t seconds_for_room = 60;

}  // namespace

void Relay::lock() {
  for (;; kernel::call(SYS_sched_yield)) {
    std::uint64_t seen = locked_until_;
    const std::uint64_t now = __rdtsc();
    if (seen < now && locked_until_.compare_exchange_strong(seen, now + cycles_per_second)) return;
  }
}

void Relay::send(Mailbox& mailbox) {
  const std::string_view batch(bytes_.data(), std::exchange(size_, 0));
  if (mailbox.is_full()) locked_until_ += seconds_for_room * cycles_per_second;
  mailbox.post(MessageKind::relayed, batch, seconds_for_room * kernel::nanoseconds_per_second);
}

void Relay::add(std::string_view item, Mailbox& mailbox) {
  lock();
  if (size_ + item.size() > bytes_.size()) send(mailbox);
  const std::size_t start = std::min<std::size_t>(size_, bytes_.size() - item.size());
  size_ = static_cast<std::uint32_t>(start + item.copy(&bytes_[start], item.size()));
  locked_until_.store(0, std::memory_order_release);
}

void Relay::flush(Mailbox& mailbox) {
  lock();
  if (size_ != 0) send(mailbox);
  locked_until_.store(0, std::memory_order_release);
}

}  // namespace retread
