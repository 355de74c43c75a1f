// Finds the dependences between threads in one serial run.
//
// Only creation and joining count as ordering. Accesses that a lock or a condition variable orders in this
// run may come the other way round in the next, so they are reported.
#pragma once

#include <span>
#include <vector>

#include "events/happens_before.h"
#include "events/shadow.h"
#include "explorer/in_process/trace.h"

namespace retread::explorer {

class DependenceFinder {
 public:
  // Memory is watched in cells of this many bytes.
  static constexpr std::size_t cell_size = 4;

  void thread_created(ThreadId parent, ThreadId child);
  void joined(ThreadId joiner, ThreadId ended);

  // Of a long range, this looks at the start only. Returns the RunEvent::location of the first byte.
  std::uint64_t access(ThreadId thread, const End& end, Address address, std::size_t size, AccessKind kind);
  // A write to whatever has been touched in the block.
  void freeing(ThreadId thread, const End& end, Address block, std::size_t size);
  // The range holds new variables from now on.
  void forget(Address address, std::size_t size);
  std::uint64_t location_of(Address address);

  // Those found since the last `clear_found`. Each is found once.
  [[nodiscard]] std::span<const Dependence> found() const { return found_; }
  void clear_found() { found_.clear(); }

 private:
  struct Visit {
    std::uint32_t end = 0;  // an index into `ends_`
    ThreadId thread = ThreadId::none;
    std::uint32_t epoch = 0;
  };
  struct Cell {
    std::uint32_t birth = 0;  // zero until it is touched
    Visit write;
    std::array<Visit, 4> reads;  // since that write, the latest first
  };

  // One more than the number of threads that it has made.
  std::uint32_t epoch_of(ThreadId thread) { return children_[number_of(thread)] + 1; }
  Visit visit_by(ThreadId thread, const End& end);
  // Null once the table is full.
  Cell* make_cell(Address address);
  void write(Cell& cell, const Visit& now);
  void read(Cell& cell, const Visit& now);
  void compare(const Visit& earlier, const Visit& now);

  HappensBefore order_;
  FlatMap<std::uint32_t> children_;  // by thread
  std::vector<End> ends_{End{}};
  FlatMap<std::uint32_t> end_numbers_;
  // Up to 128 MiB. Memory that is first touched after that is not watched.
  Shadow<Cell, cell_size, 64> cells_{std::size_t{1} << 17U};
  std::uint32_t births_ = 0;
  FlatMap<bool> reported_;
  std::vector<Dependence> found_;
};

}  // namespace retread::explorer
