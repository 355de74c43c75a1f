// One Cell for every few aligned bytes of the program's memory, made a page at a time on first use.
#pragma once

#include <algorithm>
#include <array>
#include <memory>

#include "events/base/flat_map.h"
#include "events/ids.h"

namespace retread {

inline constexpr std::size_t cell_bytes = 8;
inline constexpr std::size_t line_bytes = 64;

// Bit n stands for byte n of a cell.
using ByteMask = std::uint64_t;

// Of a range that is not empty and lies within one cell.
template <std::size_t Bytes>
constexpr ByteMask mask_of(Address address, std::size_t size) {
  return ~ByteMask{0} >> (64 - size) << (address % Bytes);
}

// Of the part of a range that lies in the cell of its first byte.
template <std::size_t Bytes>
constexpr ByteMask mask_from(Address first, Address end) {
  return mask_of<Bytes>(first, std::min(end - first, Bytes - first % Bytes));
}

// Calls visit(address of the first byte, mask) for each cell that a range touches.
template <std::size_t Bytes = cell_bytes, typename Visitor>
[[gnu::always_inline]] inline void for_each_cell(Address address, std::size_t size, const Visitor& visit) {
  while (size > 0) {
    const std::size_t count = std::min(size, Bytes - address % Bytes);
    visit(address, mask_of<Bytes>(address, count));
    address += count;
    size -= count;
  }
}

// A large Cell wants small pages, or a stray access would cost too much.
template <typename Cell, std::size_t Bytes = cell_bytes, std::size_t PageBytes = page_size>
class Shadow {
 public:
  Shadow() = default;
  // The limit is for `make`.
  explicit Shadow(std::size_t most_pages) : most_pages_(most_pages) {}

  // Null if nothing on its page is known.
  Cell* find(Address address) {
    Recent& recent = recent_for(address);
    if (recent.number != address / PageBytes) [[unlikely]] {
      const std::unique_ptr<Region>* region = regions_.find(region_key(address));
      recent = {address / PageBytes, region == nullptr ? nullptr : page_in(**region, address).get()};
    }
    return recent.page == nullptr ? nullptr : &(*recent.page)[address % PageBytes / Bytes];
  }

  Cell& operator[](Address address) {
    Cell* cell = find(address);
    return cell != nullptr ? *cell : add_page(address);
  }

  // The same, but null once there are too many pages.
  Cell* make(Address address) {
    Cell* cell = find(address);
    return cell != nullptr || pages_ >= most_pages_ ? cell : &add_page(address);
  }

  // Calls visit(address, cell) for the cells that the range touches, on the pages that are known.
  template <typename Visitor>
  void for_each(Address start, std::size_t size, const Visitor& visit) {
    for (const Address end = start + size; start < end;) {
      const bool known = regions_.find(region_key(start)) != nullptr;
      const Address stop = std::min(end, round_up(start + 1, known ? PageBytes : region_bytes));
      Cell* cell = find(start);
      for (; cell != nullptr && start < stop; start = round_up(start + 1, Bytes)) visit(start, *cell++);
      start = stop;
    }
  }

  // Empties every cell that the range touches.
  void forget(Address start, std::size_t size) {
    for (const Address end = start + size; start < end;) {
      const Address stop = std::min(end, round_up(start + 1, region_bytes));
      if (auto* region = regions_.find(region_key(start))) forget_within(**region, start, stop);
      start = stop;
    }
  }

 private:
  static constexpr std::size_t region_bytes = 256 * PageBytes;

  using Page = std::array<Cell, PageBytes / Bytes>;
  using Region = std::array<std::unique_ptr<Page>, region_bytes / PageBytes>;

  struct Recent {
    Address number = ~Address{0};
    Page* page = nullptr;
  };

  static std::uint64_t region_key(Address address) { return address / region_bytes + 1; }
  static std::unique_ptr<Page>& page_in(Region& region, Address address) {
    return region[address % region_bytes / PageBytes];
  }
  Recent& recent_for(Address address) { return recent_[address / PageBytes % recent_.size()]; }

  [[gnu::noinline]] Cell& add_page(Address address) {
    std::unique_ptr<Region>& region = regions_[region_key(address)];
    if (!region) region = std::make_unique<Region>();
    std::unique_ptr<Page>& page = page_in(*region, address) = std::make_unique<Page>();
    ++pages_;
    recent_for(address) = {};
    return (*page)[address % PageBytes / Bytes];
  }

  void forget_within(Region& region, Address start, Address end) {
    while (start < end) {
      const Address stop = std::min(end, round_up(start + 1, PageBytes));
      std::unique_ptr<Page>& page = page_in(region, start);
      if (page && stop - start == PageBytes) {
        page.reset();
        --pages_;
        recent_for(start) = {};
      }
      for (Address cell = start / Bytes; page && cell * Bytes < stop; ++cell) {
        (*page)[cell % page->size()] = Cell();
      }
      start = stop;
    }
  }

  FlatMap<std::unique_ptr<Region>> regions_;
  std::array<Recent, 1024> recent_;
  std::size_t pages_ = 0;
  std::size_t most_pages_ = SIZE_MAX;
};

}  // namespace retread
