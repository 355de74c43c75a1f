#include "constraints/learning/in_process/shadow_memory.h"

namespace retread {

ShadowWord* ShadowMemory::at(Address address) {
  std::unique_ptr<Region>& region = regions_[region_key(address)];
  if (!region) region = std::make_unique<Region>();
  std::unique_ptr<Piece>& piece = (*region)[address % region_bytes / piece_bytes];
  if (!piece) {
    if (pieces_ == most_pieces) return nullptr;
    ++pieces_;
    piece = std::make_unique<Piece>();
  }
  return &(*piece)[address % piece_bytes / word_size];
}

void ShadowMemory::reset(Address start, std::size_t size) {
  const Address end = start + size;
  while (start < end) {
    const Address stop = std::min(end, round_up(start + 1, region_bytes));
    if (auto* region = regions_.find(region_key(start))) reset_within(**region, start, stop);
    start = stop;
  }
}

void ShadowMemory::reset_within(Region& region, Address start, Address end) {
  while (start < end) {
    const Address stop = std::min(end, round_up(start + 1, piece_bytes));
    std::unique_ptr<Piece>& piece = region[start % region_bytes / piece_bytes];
    if (piece && stop - start == piece_bytes) {
      piece.reset();
      --pieces_;
    }
    for (Address word = start; piece && word < stop; word += word_size) {
      (*piece)[word % piece_bytes / word_size] = {};
    }
    start = stop;
  }
}

}  // namespace retread
