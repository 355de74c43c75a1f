// Carries messages from every process of the program to the `retread` process, through shared memory.
//
// A descriptor would be closed by programs that close everything, and a write to the program's stderr would
// land wherever the program has pointed it. All zeroes is an empty mailbox.
#pragma once

#include <array>
#include <cstddef>
#include <span>
#include <string_view>

#include "runtime/base/kernel.h"

namespace retread {

enum class MessageKind : std::uint32_t {
  warning,     // text for the user; the run goes on
  failure,     // text for the user; retread could not do its job
  divergence,  // text for the user; the replay differs from the recording
  deadlock,    // text for the user; the serial scheduler ended a run in which no thread could move
  misuse,      // what kind; see runtime/lifetimes.h
  module,      // a ModuleNotice
  executed,    // the path that a recorded execve ran
  question,    // a Question
  image,       // an ImageRequest
  observer,    // whatever the observer and its command agree on
  relayed,     // the same, but from all processes; see relay.h
};

struct Message {
  static constexpr std::size_t capacity = 2032;

  MessageKind kind;
  std::int32_t process;  // the sender's process id
  std::uint32_t size;
  std::array<char, capacity> bytes;

  [[nodiscard]] std::string_view text() const { return {bytes.data(), size < capacity ? size : capacity}; }
};

class Mailbox {
 public:
  // Cuts `bytes` to the capacity. When the mailbox is full, waits up to `patience` nanoseconds for room, then
  // counts the message as dropped and returns false.
  bool post(MessageKind kind, std::string_view bytes, std::int64_t patience = 0);
  [[nodiscard]] bool is_full() const { return claimed_ - taken_ >= slot_count; }

  // The rest is for the one reader.
  bool take(Message& message);
  // Sleeps until a message may have arrived, `wake` is called, or the time has passed.
  void wait(std::int64_t nanoseconds);
  void wake();
  [[nodiscard]] std::uint32_t dropped() const { return dropped_.load(); }

 private:
  struct Slot {
    std::atomic<std::uint32_t> full;
    Message message;
  };
  static constexpr std::uint32_t slot_count = 1024;

  std::atomic<std::uint32_t> claimed_;
  kernel::FutexWord taken_;
  kernel::FutexWord doorbell_;
  std::atomic<std::uint32_t> dropped_;
  std::array<Slot, slot_count> slots_;
};

}  // namespace retread
