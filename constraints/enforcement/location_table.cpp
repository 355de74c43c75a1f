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
  if (!is_used(address).load(std::memory_order_relaxed)) is_used(address) = true;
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

// Most of a new stack or a large buffer lies in regions that no probe has touched.
void LocationTable::reset(Address start, std::size_t size) {
  const Address end = start + size;
  if (size / region_bytes >= lines) return reset_by_slots(start, end);
  std::size_t lines_seen = 0;
  for (Address line = start / line_bytes * line_bytes; size != 0 && line < end;) {
    const Address stop = std::min(end, round_up(line + 1, region_bytes));
    if (!is_used(line).load(std::memory_order_relaxed)) line = stop;
    for (; line < stop; line += line_bytes, ++lines_seen) reset_line(line, start, end);
    if (lines_seen >= lines / 4 && (end - stop) / line_bytes >= lines) return reset_by_slots(start, end);
  }
}

void LocationTable::reset_by_slots(Address start, Address end) {
  const Address first = start / line_bytes * line_bytes;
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
