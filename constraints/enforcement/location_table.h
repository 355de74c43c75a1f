// The last accesses to recently used words, in a table of fixed size.
//
// Like a processor's cache it holds whole lines, each in one possible place. A line that is pushed out loses
// its claims, which at worst lets one interleaving through unchecked.
#pragma once

#include <array>
#include <span>

#include "constraints/enforcement/worker.h"

namespace retread {

// An access. It is also a claim on the word, for as long as the LifeTx that made it is open.
struct Footprint {
  WorkerIndex thread = 0;
  bool holds_lock = false;  // the word is a lock, and this access took it
  SiteId site = SiteId::unknown;
  std::uint32_t lifetx = 0;
};

struct alignas(64) Cell {
  Footprint writer;
  Footprint intent;                  // a write that a LifeTx is expected to make
  std::array<Footprint, 3> readers;  // since the write, oldest first
  std::uint8_t reader_count = 0;
  bool incomplete = false;  // accesses have been forgotten
  WorkerIndex next_in_line = 0;

  void clear(bool had_past) {
    writer = intent = {};
    reader_count = 0;
    incomplete = had_past;
    next_in_line = 0;
  }
  [[nodiscard]] std::span<const Footprint> reads() const { return std::span(readers).first(reader_count); }
};

class LocationTable {
 public:
  static constexpr std::size_t line_bytes = 64;

  LocationTable();
  LocationTable(const LocationTable&) = delete;
  LocationTable& operator=(const LocationTable&) = delete;
  ~LocationTable();

  // False if there was no memory for it.
  [[nodiscard]] bool usable() const { return storage_ != nullptr; }
  [[nodiscard]] bool holds(Address address) const {
    return storage_->slots[index_of(address)].key.load(std::memory_order_relaxed) == key_of(address);
  }

  Lock& lock_of(Address address) { return storage_->slots[index_of(address)].lock; }
  // Brings the word in if need be. The caller holds its line's lock.
  Cell& cell_at(Address word) {
    const std::size_t index = index_of(word);
    Slot& slot = storage_->slots[index];
    if (slot.key.load(std::memory_order_relaxed) != key_of(word)) bring_in(slot, word);
    Cell& cell = storage_->cells[index][word % line_bytes / word_size];
    if ((slot.valid & bit_of(word)) == 0) cell.clear((slot.forgotten_words & bit_of(word)) != 0);
    slot.valid |= bit_of(word);
    return cell;
  }

  // Makes the range look as if nobody had touched it.
  void reset(Address start, std::size_t size);
  // After a time in which accesses went unrecorded: no word's past is known any more.
  void mistrust_everything();
  // For the child of a fork, in which any lock may be held by a thread that no longer exists.
  void forget_everything();

 private:
  static constexpr std::size_t lines = std::size_t{16} << 10U;
  static constexpr std::size_t region_bytes = std::size_t{16} << 10U;
  static constexpr Address forgotten = ~Address{0};

  struct Slot {
    std::atomic<Address> key;
    Lock lock;
    // One bit for each word. A cell is cleared on first use, since most of a line's never see one.
    std::uint16_t valid;
    std::uint16_t forgotten_words;
  };
  struct Storage {
    // By a hash of the address: whether a line of that region has ever been brought in.
    std::array<std::atomic<bool>, lines> used_regions;
    std::array<Slot, lines> slots;
    std::array<std::array<Cell, line_bytes / word_size>, lines> cells;
  };

  static unsigned bit_of(Address word) { return 1U << (word % line_bytes / word_size); }
  static Address key_of(Address address) { return address / line_bytes + 1; }
  // Lines of one aligned MiB never collide, and neighbours' slots lie in different cache lines.
  static std::size_t index_of(Address address) {
    const Address line = address / line_bytes;
    return (line * 5 + (line / lines * 0x9e37'79b9'7f4a'7c15 >> 40U)) % lines;
  }
  std::atomic<bool>& is_used(Address address) {
    const Address region = address / region_bytes;
    return storage_->used_regions[(region + (region / lines * 0x9e37'79b9'7f4a'7c15 >> 40U)) % lines];
  }
  void bring_in(Slot& slot, Address address);
  void reset_by_slots(Address start, Address end);
  void reset_line(Address line, Address start, Address end);

  Storage* storage_;
  std::atomic<bool> missed_accesses_{false};
};

}  // namespace retread
