// Tells `retread` when a client may start.
#pragma once

#include <utility>

#include "explorer/in_process/exchange.h"
#include "runtime/runtime.h"

namespace retread::explorer {

class ServerWatch : public Observer, public AccessObserver, public CallObserver {
 public:
  void waiting(Thread& /*thread*/, WaitKind kind) override {
    if (kind == WaitKind::outside && !waited_.exchange(true)) announce(ServerState::waits);
  }
  void after_syscall(Thread& /*thread*/, const Syscall& call, long result) override {
    if (call.number == SYS_listen && result == 0) announce(ServerState::listens);
  }

 protected:
  ~ServerWatch() = default;

 private:
  static void announce(ServerState state) {
    const char letter = static_cast<char>(state);
    runtime.session->mailbox.post(MessageKind::observer, {&letter, 1});
  }

  std::atomic<bool> waited_ = false;
};

}  // namespace retread::explorer
