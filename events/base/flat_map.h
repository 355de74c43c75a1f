// A hash table from non-zero 64-bit keys. std::unordered_map computes its load in floating point, which
// in-process code may not use.
#pragma once

#include <cstdint>
#include <utility>
#include <vector>

namespace retread {

// Folds values into a key for a FlatMap.
template <typename... Values>
constexpr std::uint64_t key_of(Values... values) {
  std::uint64_t key = 0x243f'6a88'85a3'08d3;
  ((key = (key ^ static_cast<std::uint64_t>(values)) * 0x9e37'79b9'7f4a'7c15, key ^= key >> 29U), ...);
  return key == 0 ? 1 : key;
}

template <typename Value>
class FlatMap {
 public:
  // Null if absent. An insertion invalidates the pointer.
  Value* find(std::uint64_t key) {
    Slot& slot = slot_for(key);
    return slot.key == key ? &slot.value : nullptr;
  }

  Value& operator[](std::uint64_t key) {
    if (Value* value = find(key)) return *value;
    if (++size_ * 2 > slots_.size()) grow();
    Slot& slot = slot_for(key);
    slot.key = key;
    return slot.value;
  }

  template <typename Visitor>
  void for_each(const Visitor& visit) const {
    for (const Slot& slot : slots_) {
      if (slot.key != 0) visit(slot.key, slot.value);
    }
  }

 private:
  struct Slot {
    std::uint64_t key = 0;
    Value value{};
  };

  Slot& slot_for(std::uint64_t key) {
    for (std::uint64_t index = key * 0x9e37'79b9'7f4a'7c15 >> 32U;; ++index) {
      Slot& slot = slots_[index & (slots_.size() - 1)];
      if (slot.key == key || slot.key == 0) return slot;
    }
  }

  void grow() {
    std::vector<Slot> old = std::exchange(slots_, std::vector<Slot>(slots_.size() * 2));
    for (Slot& slot : old) {
      if (slot.key != 0) slot_for(slot.key) = std::move(slot);
    }
  }

  std::vector<Slot> slots_ = std::vector<Slot>(16);
  std::size_t size_ = 0;
};

}  // namespace retread
