#include "constraints/guards/in_process/stack_sender.h"

#include <memory>

#include "constraints/in_process/messages.h"

namespace retread {
namespace {

constexpr std::size_t most_pieces = 8;
// Together they fill at most half the mailbox, which must keep room for the violations themselves.
constexpr std::int32_t most_stacks_at_once = 64;
constexpr std::int64_t time_to_read_stacks = kernel::nanoseconds_per_second;

constinit std::int32_t founder = 0;
constinit std::atomic<std::int64_t> burst_began{0};
constinit std::atomic<std::int32_t> stacks_in_burst{0};

bool may_send_stack() {
  const std::int64_t now = kernel::now();
  if (now - burst_began >= time_to_read_stacks) {
    burst_began = now;
    stacks_in_burst = 0;
  }
  return ++stacks_in_burst <= most_stacks_at_once;
}

}  // namespace

void prepare_to_send_stacks() { founder = static_cast<std::int32_t>(kernel::call(SYS_getpid)); }

void send_stack(const Worker& worker, Mailbox& mailbox) {
  if (!may_send_stack()) return;
  const auto piece = std::make_unique<StackPiece>();
  const Caller& frame = worker.frame;
  // A coroutine's stack has bounds that nobody here knows.
  if (frame.sp < worker.stack_begin || frame.sp >= worker.stack_end) return;
  piece->thread = worker.id;
  piece->founder = founder;
  piece->frame = frame;
  for (std::size_t count = 0; count < most_pieces && frame.sp + piece->offset < worker.stack_end; ++count) {
    piece->size = std::min(piece->bytes.size(), worker.stack_end - frame.sp - piece->offset);
    std::copy_n(pointer_to<const std::byte>(frame.sp + piece->offset), piece->size, piece->bytes.data());
    mailbox.post(MessageKind::observer, {pointer_to<const char>(address_of(piece.get())), sizeof *piece});
    piece->offset += piece->size;
  }
}

}  // namespace retread
