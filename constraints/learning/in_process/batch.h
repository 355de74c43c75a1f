// Sends items to the `retread` process, as many to a message as fit.
#pragma once

#include <vector>

#include "runtime/base/mailbox.h"

namespace retread {

template <typename Item>
class Batch {
 public:
  explicit Batch(Mailbox& mailbox) : mailbox_(mailbox) {}

  Item& add(const Item& item) {
    if (items_.size() == Message::capacity / sizeof(Item)) flush();
    return items_.emplace_back(item);
  }

  void flush() {
    constexpr std::int64_t patience = 60 * kernel::nanoseconds_per_second;
    mailbox_.post(MessageKind::observer,
                  {pointer_to<const char>(address_of(items_.data())), items_.size() * sizeof(Item)},
                  patience);
    items_.clear();
  }

 private:
  Mailbox& mailbox_;
  std::vector<Item> items_;
};

}  // namespace retread
