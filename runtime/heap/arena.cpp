#include "runtime/heap/arena.h"

#include <cstring>

#include "runtime/heap/visit.h"

namespace retread::heap {

struct Arena::FreeBlock {
  Links in_bin;
  // Only a block that is large enough to be worth a system call has these. A smaller one counts as dirty.
  Range dirty;  // what may be resident, and other than zero
  Links by_age;
};

namespace {

constexpr std::size_t smallest_returned = std::size_t{64} << 10U;
constexpr std::size_t largest_allowance = std::size_t{64} << 20U;
constexpr std::size_t smallest_region = std::size_t{2} << 20U;

// The last word of the free block that ends here.
std::size_t& size_before(Address block) {
  return *pointer_to<std::size_t>(block - sizeof(Tag) - sizeof(std::size_t));
}

Range overlap(Range one, Range other) {
  const Range both{std::max(one.begin, other.begin), std::min(one.end, other.end)};
  return both.begin < both.end ? both : Range{};
}

Range spanning(Range one, Range other) {
  return other.size() == 0 ? one : Range{std::min(one.begin, other.begin), std::max(one.end, other.end)};
}

// Leaves zeroes. False if the pages cannot be given back.
bool clear(Thread* thread, Range range) {
  const Range pages{round_up(range.begin, page_size), range.end / page_size * page_size};
  if (pages.begin >= pages.end) return std::memset(pointer_to(range.begin), 0, range.size()) != nullptr;
  std::memset(pointer_to(range.begin), 0, pages.begin - range.begin);
  std::memset(pointer_to(pages.end), 0, range.end - pages.end);
  return memory_call(thread, SYS_madvise, {pages.begin, pages.size(), MADV_DONTNEED}).has_value();
}

}  // namespace

Arena::FreeBlock* Arena::smallest_holding(std::size_t size) const {
  const std::size_t least = class_holding(size);
  for (std::size_t word = least / 64; word < filled_bins_.size(); ++word) {
    const std::uint64_t filled =
        filled_bins_[word] & (word == least / 64 ? UINT64_MAX << (least % 64) : UINT64_MAX);
    if (filled != 0) return bins_[word * 64 + std::countr_zero(filled)];
  }
  return nullptr;
}

void Arena::add(Address block, std::size_t size, Range dirty) {
  static_assert(sizeof(FreeBlock) <= bookkeeping);
  put_tag(block, size, Tag::State::free);
  size_before(block + size) = size;
  tag_at(block + size).follows_free = true;

  auto* added = pointer_to<FreeBlock>(block);
  const std::size_t bin = class_within(size);
  added->in_bin = {bins_[bin], nullptr};
  if (bins_[bin] != nullptr) bins_[bin]->in_bin.previous = added;
  bins_[bin] = added;
  filled_bins_[bin / 64] |= std::uint64_t{1} << (bin % 64);

  if (size < smallest_returned) return;
  added->dirty = overlap(dirty, {block + bookkeeping, block + size - bookkeeping});
  if (added->dirty.size() == 0) return;
  added->by_age = {nullptr, newest_dirty_};
  (newest_dirty_ != nullptr ? newest_dirty_->by_age.next : oldest_dirty_) = added;
  newest_dirty_ = added;
  dirty_bytes_ += added->dirty.size();
}

Range Arena::remove(Address block) {
  const FreeBlock& removed = *pointer_to<FreeBlock>(block);
  const std::size_t size = tag_at(block).size();
  const std::size_t bin = class_within(size);
  const auto [next, previous] = removed.in_bin;
  (previous != nullptr ? previous->in_bin.next : bins_[bin]) = next;
  if (next != nullptr) next->in_bin.previous = previous;
  if (bins_[bin] == nullptr) filled_bins_[bin / 64] &= ~(std::uint64_t{1} << (bin % 64));

  if (size < smallest_returned) return {block, block + size};
  if (removed.dirty.size() != 0) {
    const auto [newer, older] = removed.by_age;
    (older != nullptr ? older->by_age.next : oldest_dirty_) = newer;
    (newer != nullptr ? newer->by_age.previous : newest_dirty_) = older;
    dirty_bytes_ -= removed.dirty.size();
  }
  return removed.dirty;
}

void Arena::cut(Address block, std::size_t size, std::size_t total, Range dirty) {
  if (total - size < smallest_block) {
    size = total;
    tag_at(block + size).follows_free = false;
  } else {
    add(block + size, total - size, dirty);
  }
  tag_at(block).set_size(size);
}

Arena::Taken Arena::take(std::size_t size, std::size_t most) {
  const Address block = address_of(smallest_holding(size));
  if (block == 0) return {};
  const std::size_t total = tag_at(block).size();
  const Range dirty = remove(block);
  cut(block, std::min(most, total / size) * size, total, dirty);
  tag_at(block).state = Tag::State::used;

  const Range own{block, block + tag_at(block).size() - sizeof(Tag)};
  const Taken taken{block, overlap(dirty, own)};
  if (const std::size_t fresh = own.size() - taken.dirty.size(); fresh > 2 * bookkeeping) {
    const std::size_t taken_again = std::min(fresh, returned_bytes_);
    returned_bytes_ -= taken_again;
    allowance_ = std::min(allowance_ + taken_again, largest_allowance);
  }
  return taken;
}

bool Arena::grow(Thread* thread, std::size_t size) {
  // Nothing merges across regions, so they grow with the heap. Near a limit on addresses, less will do.
  const std::size_t least = round_up(size + Tag::unit, page_size);
  for (const std::size_t wanted :
       {std::clamp(std::max(mapped_bytes_, 2 * least), smallest_region, largest_region), least}) {
    const Address start = map(thread, wanted);
    if (start == 0) continue;
    mapped_bytes_ += wanted;
    put_tag(start + wanted, wanted - Tag::unit, Tag::State::fence);
    add(start + Tag::unit, wanted - Tag::unit, {});
    return true;
  }
  return false;
}

bool Arena::extend(Address block, std::size_t size) {
  const Address next = block + tag_at(block).size();
  if (tag_at(next).state != Tag::State::free) return false;
  const std::size_t total = tag_at(block).size() + tag_at(next).size();
  if (total < size) return false;
  cut(block, size, total, remove(next));
  return true;
}

void Arena::give(Address block) {
  Tag& tag = tag_at(block);
  tag.state = Tag::State::free;  // so that a second free is noticed, wherever the merged block begins
  Range merged{block, block + tag.size()};
  Range dirty{merged.begin - bookkeeping, merged.end + bookkeeping};
  if (tag_at(merged.end).state == Tag::State::free) {
    dirty = spanning(dirty, remove(merged.end));
    merged.end += tag_at(merged.end).size();
  }
  if (tag.follows_free) {
    merged.begin -= size_before(block);
    dirty = spanning(dirty, remove(merged.begin));
  }
  add(merged.begin, merged.size(), dirty);
}

void Arena::trim(Thread* thread) {
  if (dirty_bytes_ <= allowance_) return;
  while (dirty_bytes_ > allowance_ / 2 && !pages_are_locked_) {
    const Address block = address_of(oldest_dirty_);
    const std::size_t size = tag_at(block).size();
    const Range dirty = remove(block);
    returned_bytes_ += dirty.size();
    if (const Tag after = tag_at(block + size); after.state == Tag::State::fence && after.size() == size) {
      memory_call(thread, SYS_munmap, {block - Tag::unit, size + Tag::unit});
      mapped_bytes_ -= size + Tag::unit;
    } else {
      pages_are_locked_ = !clear(thread, dirty);
      add(block, size, pages_are_locked_ ? dirty : Range{});
    }
  }
}

}  // namespace retread::heap
