#include "explorer/in_process/dependence_finder.h"

#include <utility>

namespace retread::explorer {
namespace {

constexpr std::size_t longest_range = 64;
constexpr std::size_t longest_freed_range = 1024;
constexpr std::size_t longest_forgotten_range = std::size_t{256} << 20U;
// Bounds the cells and their table at 48 MiB. Memory that is first touched after that is not watched.
constexpr std::size_t most_cells = (std::size_t{1} << 19U) - 1;
// Most of a new stack or mapping has no cells, and is passed over in steps of this size.
constexpr std::size_t district_size = 64 * page_size;

std::uint64_t district_key(Address address) { return address / district_size + 1; }
std::uint64_t cell_key(Address address) { return address / DependenceFinder::cell_size + 1; }
std::uint64_t page_key(Address address) { return address / page_size + 1; }

template <typename Action>
void for_each_cell(Address address, std::size_t size, Action action) {
  constexpr std::size_t step = DependenceFinder::cell_size;
  for (Address cell = address / step * step; cell < address + size; cell += step) action(cell);
}

}  // namespace

DependenceFinder::Lineage& DependenceFinder::lineage_of(ThreadId thread) {
  if (lineages_.size() <= number_of(thread)) lineages_.resize(number_of(thread) + 1);
  return lineages_[number_of(thread)];
}

void DependenceFinder::thread_created(ThreadId parent, ThreadId child) {
  lineage_of(std::max(parent, child));
  lineage_of(child).past.learn_from(lineage_of(parent).past, parent, lineage_of(parent).epoch++);
}

void DependenceFinder::joined(ThreadId joiner, ThreadId ended) {
  lineage_of(std::max(joiner, ended));
  lineage_of(joiner).past.learn_from(lineage_of(ended).past, ended, lineage_of(ended).epoch);
  lineage_of(ended).past = VectorClock();
}

DependenceFinder::Visit DependenceFinder::visit_by(ThreadId thread, const End& end) {
  std::uint32_t& number = end_numbers_[mix(static_cast<std::uint64_t>(end.place), end.gate) | 1U];
  if (number == 0) {
    number = static_cast<std::uint32_t>(ends_.size());
    ends_.push_back(end);
  }
  return {number, thread, lineage_of(thread).epoch};
}

DependenceFinder::Cell* DependenceFinder::live_cell(Address address) {
  Cell** cell = cell_at_.find(cell_key(address));
  return cell != nullptr && (*cell)->birth > page_resets_[page_key(address)] ? *cell : nullptr;
}

DependenceFinder::Cell* DependenceFinder::make_cell(Address address) {
  if (cells_.size() == most_cells && cell_at_.find(cell_key(address)) == nullptr) return nullptr;
  Cell*& cell = cell_at_[cell_key(address)];
  if (cell == nullptr) {
    cells_.reserve(most_cells);  // so that none ever moves
    cell = &cells_.emplace_back();
    districts_[district_key(address)] = true;
  }
  if (cell->birth <= page_resets_[page_key(address)]) *cell = {++births_, {}, {}};
  return cell;
}

std::uint64_t DependenceFinder::location_of(Address address) {
  const Cell* cell = make_cell(address);
  return cell == nullptr ? address << 16U : cell->birth;
}

std::uint64_t DependenceFinder::access(ThreadId thread, const End& end, Address address, std::size_t size,
                                       AccessKind kind) {
  const Visit now = visit_by(thread, end);
  for_each_cell(address, std::min(size, longest_range), [&](Address part) {
    if (Cell* cell = make_cell(part)) kind == AccessKind::write ? write(*cell, now) : read(*cell, now);
  });
  return location_of(address);
}

void DependenceFinder::freeing(ThreadId thread, const End& end, Address block, std::size_t size) {
  const Visit now = visit_by(thread, end);
  for_each_cell(block, std::min(size, longest_freed_range), [&](Address part) {
    if (Cell* cell = part < block + longest_range ? make_cell(part) : live_cell(part)) write(*cell, now);
  });
}

void DependenceFinder::forget(Address address, std::size_t size) {
  const Address end = address + std::min(size, longest_forgotten_range);
  for (Address next = 0; address < end; address = next) {
    const bool is_inhabited = districts_.find(district_key(address)) != nullptr;
    next = std::min(round_up(address + 1, is_inhabited ? page_size : district_size), end);
    std::uint32_t* reset = page_resets_.find(page_key(address));
    if (reset == nullptr) continue;
    if (next - address == page_size) {
      *reset = births_;
      continue;
    }
    for_each_cell(address, next - address, [this](Address part) {
      if (Cell** cell = cell_at_.find(cell_key(part))) (*cell)->birth = 0;
    });
  }
}

void DependenceFinder::write(Cell& cell, const Visit& now) {
  compare(cell.write, now);
  for (const Visit& read : cell.reads) compare(read, now);
  cell.write = now;
  cell.reads = {};
}

// A place keeps at most two readers, so that a crowd at one place does not push out the others.
void DependenceFinder::read(Cell& cell, const Visit& now) {
  compare(cell.write, now);
  Visit displaced = now;
  int alike = 0;
  for (Visit& read : cell.reads) {
    std::swap(read, displaced);
    if (displaced.end == now.end && (displaced.thread == now.thread || ++alike == 2)) break;
  }
}

void DependenceFinder::compare(const Visit& earlier, const Visit& now) {
  if (earlier.end == 0 || earlier.thread == now.thread) return;
  if (lineage_of(now.thread).past.covers(earlier.thread, earlier.epoch)) return;
  if (!std::exchange(reported_[std::uint64_t{earlier.end} << 32U | now.end], true)) {
    found_.push_back({ends_[earlier.end], ends_[now.end]});
  }
}

}  // namespace retread::explorer
