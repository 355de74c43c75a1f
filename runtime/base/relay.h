// Gathers what the watchers of all processes see of the memory that they share, in one order, and sends it on
// in batches as MessageKind::relayed. All zeroes is an empty relay.
#pragma once

#include "runtime/base/mailbox.h"

namespace retread {

class Relay {
 public:
  bool is_wanted;  // by the `retread` process
  std::atomic<bool> has_forked;
  std::atomic<bool> has_shared_memory;  // that can be written

  // Until then nothing that happens can matter to another process.
  [[nodiscard]] bool is_open() const {
    return has_forked.load(std::memory_order_relaxed) && has_shared_memory.load(std::memory_order_relaxed);
  }

  // A message holds whole items.
  void add(std::string_view item, Mailbox& mailbox);
  void flush(Mailbox& mailbox);

 private:
  void lock();
  void send(Mailbox& mailbox);

  // In cycles; a holder may be killed.
  std::atomic<std::uint64_t> locked_until_;
  std::uint32_t size_;
  std::array<char, Message::capacity> bytes_;
};

}  // namespace retread
