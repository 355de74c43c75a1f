#include "explorer/campaign/client.h"

#include <fcntl.h>
#include <sys/syscall.h>

#include "explorer/in_process/exchange.h"

namespace retread::explorer {
namespace {

// For a server that takes datagrams or reads a FIFO.
constexpr std::chrono::seconds wait_for_listening{2};
constexpr std::chrono::seconds wait_for_stopping{5};

}  // namespace

void Client::note(const Message& message) {
  if (message.kind != MessageKind::observer || listens_) return;
  listens_ = message.bytes[0] == static_cast<char>(ServerState::listens);
  server_ = File(static_cast<int>(syscall(SYS_pidfd_open, message.process, 0)));
  start_at_ = listens_ ? Clock::now() : Clock::now() + wait_for_listening;
}

bool Client::advance(const Run& run) {
  while (messages_seen_ < run.messages.size()) note(run.messages[messages_seen_++]);
  if (!shell_ && start_at_ && Clock::now() >= *start_at_) {
    shell_.emplace("client", command_, environment_, open_file("/dev/null", O_RDONLY));
  }
  if (shell_ && !stopped_at_ && shell_->has_passed(0).has_value()) {
    syscall(SYS_pidfd_send_signal, server_.get(), SIGTERM, nullptr, 0);
    stopped_at_ = Clock::now();
  }
  return !stopped_at_ || Clock::now() - *stopped_at_ < wait_for_stopping;
}

void Client::judge(Run& run) {
  if (run.verdict != Verdict::passed || !shell_ || shell_->has_passed(0) == true) return;
  run.verdict = Verdict::failed_client;
  run.errors = shell_->take_output();
}

}  // namespace retread::explorer
