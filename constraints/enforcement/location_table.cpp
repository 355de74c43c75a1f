#include "constraints/enforcement/location_table.h"

#include "runtime/base/private_memory.h"

namespace retread {

LocationTable::LocationTable() : storage_(static_cast<Storage*>(private_memory::map(sizeof(Storage)))) {}

LocationTable::~LocationTable() {
  if (usable()) private_memory::unmap(storage_, sizeof(Storage));
}

LocationTable::Cells& LocationTable::line_at(Address address) {
  const std::size_t index = index_of(address);
  std::atomic<Address>& key = storage_->slots[index].key;
  const Address previous = key.load(std::memory_order_relaxed);
  if (previous != key_of(address)) {
    key.store(key_of(address), std::memory_order_relaxed);
    if (previous != 0) {
      for (Cell& cell : storage_->cells[index]) (cell = {}).incomplete = true;
    }
  }
  return storage_->cells[index];
}

void LocationTable::reset_line(Address line, Address start, Address end) {
  if (!holds(line)) return;
  const std::lock_guard guard(lock_of(line));
  Cells& cells = line_at(line);
  for (Address word = std::max(line, start); word < std::min(line + line_bytes, end); word += word_size) {
    cells[word % line_bytes / word_size] = {};
  }
}

void LocationTable::reset(Address start, std::size_t size) {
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

void LocationTable::forget_everything() {
  for (Slot& slot : storage_->slots) {
    if (slot.key.load(std::memory_order_relaxed) != 0) slot.key.store(forgotten, std::memory_order_relaxed);
    slot.lock.reset();
  }
}

}  // namespace retread
