// `retread`'s side of the memory that it shares with the explorer inside the program.
#pragma once

#include "common/files.h"
#include "explorer/in_process/exchange.h"
#include "explorer/search/search.h"
#include "supervisor/launch/shared_session.h"

namespace retread::explorer {

class SharedExchange {
 public:
  // Makes the explorer the session's watcher.
  explicit SharedExchange(SharedSession& session);
  SharedExchange(const SharedExchange&) = delete;
  SharedExchange& operator=(const SharedExchange&) = delete;
  ~SharedExchange();

  Exchange* operator->() const { return exchange_; }

  // Empties the log.
  Trace take_trace();

 private:
  File file_ = memory_file("retread-exchange");
  Exchange* exchange_ = nullptr;
};

}  // namespace retread::explorer
