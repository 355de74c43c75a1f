// What `retread analyze` and its observer inside the program tell each other. Both come from one build.
#pragma once

#include "analysis/in_process/deed.h"
#include "analysis/in_process/detector.h"

namespace retread::analysis {

// A place in a module's code or data. This is a shorter Site, so that a stack fits in one message.
struct Spot {
  std::uint64_t module = 0;  // zero outside all modules
  std::uint64_t offset = 0;

  auto operator<=>(const Spot&) const = default;
};

inline std::uint64_t module_key(const BuildId& id) {
  std::uint64_t key = id.size;
  for (const std::uint8_t byte : id.bytes) key = key_of(key, byte);
  return key;
}

// See SiteNames.
inline std::uint64_t name_of(const Spot& spot) { return key_of(spot.module, spot.offset); }

// What the `retread` process has found out about an instruction, under Topic::instruction.
enum Verdict : std::uint8_t {
  verdict_atomic = 1U << 0U,    // judging by what else touches its variable
  verdict_declared = 1U << 1U,  // atomic, by its own source or debug information
  verdict_plain = 1U << 2U,     // by the same, although it looks atomic; the two above overrule this
  verdict_relaxed = 1U << 3U,
};

// The session's attachment. It is followed by Memos, sorted by key.
struct alignas(Memo) Briefing {
  Orders orders;
};

// Descriptor n counts as a variable at this address plus n cells. The program has nothing there.
inline constexpr Address first_descriptor = 0xffff'9000'0000'0000;

// So does each state that libc hides, by half its HiddenUse.
inline constexpr Address first_hidden_state = first_descriptor - page_size;

// Where some data lives.
struct Home {
  enum class Kind : std::uint8_t { unknown, module, heap, stack, thread_local_storage };

  Kind kind = Kind::unknown;
  ThreadId thread = ThreadId::none;  // that allocated the block, or whose stack it is
  Address address = 0;
  Spot spot{};  // for a heap block, the offset within it; for a thread-local, the program and the distance
                // below the pthread_t
  std::size_t size = 0;  // of a heap block
};

// Ends in a zero.
using ThreadName = std::array<char, 32>;

// A finding is a series of notes from one process: each witness followed by the locks that it holds, and then
// the conclusion. Besides, each instruction that counts as atomic is named once, like a witness.
// A place is a stack that RelayedDeeds refer to, by `event`. Any message of another size is a Memo.
struct Note {
  enum class Role : std::uint8_t { witness, held_lock, conclusion, atomic_instruction, place };

  Role role = Role::witness;
  ThreadId thread = ThreadId::none;
  ThreadName thread_name{};
  AccessKind kind = AccessKind::read;
  Form form = Form::word;
  Home home{};
  // Innermost first, up to the first empty one. In a conclusion, where `home` was allocated.
  std::array<Spot, 64> stack{};

  std::size_t detector = 0;
  std::array<char, 48> title{};
  bool predicted = false;
  std::uint32_t process = 0;
  std::uint64_t event = 0;  // how many events `thread` has finished
};

// Its addresses are common names, or else have the number of the process above them.
struct RelayedDeed {
  Deed deed;
  std::uint32_t process = 0;
  std::uint64_t place = 0;
  std::uint64_t event = 0;
};

}  // namespace retread::analysis
