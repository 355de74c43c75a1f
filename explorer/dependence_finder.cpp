#include "explorer/dependence_finder.h"

#include <utility>

#include "explorer/dice.h"

namespace retread::explorer {
namespace {

constexpr std::size_t cell_size = 4;
constexpr std::size_t longest_range = 128;
// Bounds the table at 128 MiB. Memory that is first touched after that is not watched.
constexpr std::size_t most_cells = (std::size_t{1} << 20U) - 1;

// The keys of the cells in a range: the first, and the one after the last.
std::pair<std::uint64_t, std::uint64_t> cells_of(Address address, std::size_t size) {
  return {address / cell_size + 1,
          round_up(address + std::min(size, longest_range), cell_size) / cell_size + 1};
}

}  // namespace

std::uint32_t& DependenceFinder::known_epoch(ThreadId by, ThreadId of) {
  if (clocks_.size() <= number_of(by)) clocks_.resize(number_of(by) + 1);
  std::vector<std::uint32_t>& clock = clocks_[number_of(by)];
  if (clock.size() <= number_of(of)) clock.resize(number_of(of) + 1);
  if (by == of && clock[number_of(of)] == 0) clock[number_of(of)] = 1;
  return clock[number_of(of)];
}

void DependenceFinder::learn_from(ThreadId learner, ThreadId teacher) {
  known_epoch(teacher, teacher);
  for (std::uint32_t other = 1; other < clocks_[number_of(teacher)].size(); ++other) {
    std::uint32_t& epoch = known_epoch(learner, ThreadId{other});
    epoch = std::max(epoch, clocks_[number_of(teacher)][other]);
  }
}

void DependenceFinder::thread_created(ThreadId parent, ThreadId child) {
  learn_from(child, parent);
  ++known_epoch(parent, parent);
}

void DependenceFinder::joined(ThreadId joiner, ThreadId ended) {
  learn_from(joiner, ended);
  clocks_[number_of(ended)] = std::vector<std::uint32_t>();
}

void DependenceFinder::access(ThreadId thread, SiteKey site, Address address, std::size_t size,
                              AccessKind kind) {
  const Visit now{site, thread, known_epoch(thread, thread)};
  for (auto [key, end] = cells_of(address, size); key < end; ++key) {
    Cell* cell = cells_.find(key);
    if (cell == nullptr && cell_count_ < most_cells) {
      ++cell_count_;
      cell = &cells_[key];
    }
    if (cell != nullptr) visit(*cell, now, kind);
  }
}

void DependenceFinder::forget(Address address, std::size_t size) {
  for (auto [key, end] = cells_of(address, size); key < end; ++key) {
    if (Cell* cell = cells_.find(key)) *cell = {};
  }
}

void DependenceFinder::visit(Cell& cell, const Visit& now, AccessKind kind) {
  compare(cell.write, now);
  if (kind == AccessKind::write) {
    for (const Visit& read : cell.reads) compare(read, now);
    cell = {now, {}};
    return;
  }
  // The latest reads at distinct sites are kept.
  Visit displaced = now;
  for (Visit& read : cell.reads) {
    std::swap(read, displaced);
    if (displaced.site == now.site) break;
  }
}

void DependenceFinder::compare(const Visit& earlier, const Visit& now) {
  if (earlier.site == SiteKey::none || known_epoch(now.thread, earlier.thread) >= earlier.epoch) return;
  if (!std::exchange(reported_[mix(mix(0, earlier.site), now.site) | 1U], true)) {
    found_.push_back({earlier.site, now.site});
  }
}

}  // namespace retread::explorer
