// Finds the dependences between threads in one serial run.
//
// Only creation and joining count as ordering. Accesses that a lock or a condition variable orders in this
// run may come the other way round in the next, so they are reported.
#pragma once

#include <vector>

#include "explorer/exchange.h"
#include "runtime/base/flat_map.h"

namespace retread::explorer {

class DependenceFinder {
 public:
  void thread_created(ThreadId parent, ThreadId child);
  void joined(ThreadId joiner, ThreadId ended);

  // Of a long range, these look at the start only.
  void access(ThreadId thread, SiteKey site, Address address, std::size_t size, AccessKind kind);
  void forget(Address address, std::size_t size);

  // Those found since the last `clear_found`. Each is found once.
  [[nodiscard]] std::span<const Dependence> found() const { return found_; }
  void clear_found() { found_.clear(); }

 private:
  struct Visit {
    SiteKey site = SiteKey::none;
    ThreadId thread = ThreadId::none;
    std::uint32_t epoch = 0;  // one more than the number of threads that `thread` had made
  };
  struct Cell {
    Visit write;
    std::array<Visit, 3> reads;  // since that write
  };

  std::uint32_t& known_epoch(ThreadId by, ThreadId of);
  void learn_from(ThreadId learner, ThreadId teacher);
  void visit(Cell& cell, const Visit& now, AccessKind kind);
  void compare(const Visit& earlier, const Visit& now);

  std::vector<std::vector<std::uint32_t>> clocks_;  // vector clocks, by thread
  FlatMap<Cell> cells_;
  std::size_t cell_count_ = 0;
  FlatMap<bool> reported_;
  std::vector<Dependence> found_;
};

}  // namespace retread::explorer
