#include "explorer/in_process/dependence_finder.h"

#include <utility>

namespace retread::explorer {
namespace {

constexpr std::size_t longest_range = 64;
constexpr std::size_t longest_freed_range = 1024;
constexpr std::size_t longest_forgotten_range = std::size_t{256} << 20U;

}  // namespace

void DependenceFinder::thread_created(ThreadId parent, ThreadId child) {
  order_.add(EventType::create, parent, number_of(child), ++children_[number_of(parent)]);
}

void DependenceFinder::joined(ThreadId joiner, ThreadId ended) {
  order_.add(EventType::join, joiner, number_of(ended), epoch_of(ended));
  order_.forget(ended);
}

DependenceFinder::Visit DependenceFinder::visit_by(ThreadId thread, const End& end) {
  std::uint32_t& number = end_numbers_[mix(static_cast<std::uint64_t>(end.place), end.gate) | 1U];
  if (number == 0) {
    number = static_cast<std::uint32_t>(ends_.size());
    ends_.push_back(end);
  }
  return {number, thread, epoch_of(thread)};
}

DependenceFinder::Cell* DependenceFinder::make_cell(Address address) {
  Cell* cell = cells_.make(address);
  if (cell != nullptr && cell->birth == 0) cell->birth = ++births_;
  return cell;
}

std::uint64_t DependenceFinder::location_of(Address address) {
  const Cell* cell = make_cell(address);
  return cell == nullptr ? address << 16U : cell->birth;
}

std::uint64_t DependenceFinder::access(ThreadId thread, const End& end, Address address, std::size_t size,
                                       AccessKind kind) {
  const Visit now = visit_by(thread, end);
  for_each_cell<cell_size>(address, std::min(size, longest_range), [&](Address part, ByteMask /*bytes*/) {
    if (Cell* cell = make_cell(part)) kind == AccessKind::write ? write(*cell, now) : read(*cell, now);
  });
  return location_of(address);
}

void DependenceFinder::freeing(ThreadId thread, const End& end, Address block, std::size_t size) {
  const Visit now = visit_by(thread, end);
  for_each_cell<cell_size>(block, std::min(size, longest_freed_range), [&](Address part, ByteMask /*bytes*/) {
    Cell* cell = part < block + longest_range ? make_cell(part) : cells_.find(part);
    if (cell != nullptr && cell->birth != 0) write(*cell, now);
  });
}

void DependenceFinder::forget(Address address, std::size_t size) {
  cells_.forget(address, std::min(size, longest_forgotten_range));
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
  if (order_.orders(earlier.thread, earlier.epoch, now.thread)) return;
  if (!std::exchange(reported_[std::uint64_t{earlier.end} << 32U | now.end], true)) {
    found_.push_back({ends_[earlier.end], ends_[now.end]});
  }
}

}  // namespace retread::explorer
