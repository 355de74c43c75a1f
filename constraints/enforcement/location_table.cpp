#include "constraints/enforcement/location_table.h"

#include "runtime/base/private_memory.h"

namespace retread {

LocationTable::LocationTable() : storage_(static_cast<Storage*>(private_memory::map(sizeof(Storage)))) {}

LocationTable::~LocationTable() {
  if (usable()) private_memory::unmap(storage_, sizeof(Storage));
}

void LocationTable::bring_in(Slot& slot, Address address) {
  const bool has_past =
      slot.key.load(std::memory_order_relaxed) != 0 || missed_accesses_.load(std::memory_order_relaxed);
  slot.key.store(key_of(address), std::memory_order_relaxed);
  slot.valid = 0;
  slot.forgotten_words = has_past ? UINT16_MAX : 0;
}

void LocationTable::reset_line(Address line, Address start, Address end) {
  if (!holds(line)) return;
  Slot& slot = storage_->slots[index_of(line)];
  const unsigned words = 2 * bit_of(std::min(line + line_bytes, end) - 1) - bit_of(std::max(line, start));
  const std::lock_guard guard(slot.lock);
  if (!holds(line)) return;
  slot.valid &= ~words;
  slot.forgotten_words &= ~words;
}

void LocationTable::reset(Address start, std::size_t size) {
  if (size == 0) return;
  const Address first = start / line_bytes * line_bytes;
  const Address end = start + size;
  if (size / line_bytes < lines) {
    for (Address line = first; line < end; line += line_bytes) reset_line(line, start, end);
    return;
  }
  for (const Slot& slot : storage_->slots) {
    const Address line = (slot.key.load(std::memory_order_relaxed) - 1) * line_bytes;
    if (line >= first && line < end) reset_line(line, start, end);
  }
}

void LocationTable::mistrust_everything() {
  missed_accesses_ = true;
  for (Slot& slot : storage_->slots) {
    const std::lock_guard guard(slot.lock);
    slot.key.store(forgotten, std::memory_order_relaxed);
  }
}

void LocationTable::forget_everything() {
  for (Slot& slot : storage_->slots) {
    if (slot.key.load(std::memory_order_relaxed) != 0) slot.key.store(forgotten, std::memory_order_relaxed);
    slot.lock.reset();
  }
}

}  // namespace retread
