// One Cell for every few aligned bytes of the program's memory, made a page at a time on first use.
#pragma once

#include <algorithm>
#include <array>
#include <memory>

#include "events/base/flat_map.h"
#include "events/event.h"

namespace retread::analysis {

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

template <typename Cell, std::size_t Bytes = cell_bytes>
class Shadow {
 public:
  // Null if nothing on its page is known.
  Cell* find(Address address) {
    Recent& recent = recent_for(address);
    if (recent.number != address / page_size) [[unlikely]] {
      const std::unique_ptr<Region>* region = regions_.find(region_key(address));
      recent = {address / page_size, region == nullptr ? nullptr : page_in(**region, address).get()};
    }
    return recent.page == nullptr ? nullptr : &(*recent.page)[address % page_size / Bytes];
  }

  Cell& operator[](Address address) {
    Cell* cell = find(address);
    return cell != nullptr ? *cell : add_page(address);
  }

  // Calls visit(address, cell) for the cells that the range touches, on the pages that are known.
  template <typename Visitor>
  void for_each(Address start, std::size_t size, const Visitor& visit) {
    for (const Address end = start + size; start < end;) {
      const bool known = regions_.find(region_key(start)) != nullptr;
      const Address stop = std::min(end, round_up(start + 1, known ? page_size : region_bytes));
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
  static constexpr std::size_t region_bytes = std::size_t{1} << 20U;

  using Page = std::array<Cell, page_size / Bytes>;
  using Region = std::array<std::unique_ptr<Page>, region_bytes / page_size>;

  struct Recent {
    Address number = ~Address{0};
    Page* page = nullptr;
  };

  static std::uint64_t region_key(Address address) { return address / region_bytes + 1; }
  static std::unique_ptr<Page>& page_in(Region& region, Address address) {
    return region[address % region_bytes / page_size];
  }
  Recent& recent_for(Address address) { return recent_[address / page_size % recent_.size()]; }

  [[gnu::noinline]] Cell& add_page(Address address) {
    std::unique_ptr<Region>& region = regions_[region_key(address)];
    if (!region) region = std::make_unique<Region>();
    std::unique_ptr<Page>& page = page_in(*region, address) = std::make_unique<Page>();
    recent_for(address) = {};
    return (*page)[address % page_size / Bytes];
  }

  void forget_within(Region& region, Address start, Address end) {
    while (start < end) {
      const Address stop = std::min(end, round_up(start + 1, page_size));
      std::unique_ptr<Page>& page = page_in(region, start);
      if (page && stop - start == page_size) {
        page.reset();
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
};

}  // namespace retread::analysis
