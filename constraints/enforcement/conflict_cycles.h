// Judges by conflict serializability the LifeTxes that a stall has failed to protect (LifeTx-CS).
//
// A thread that gives up waiting *overtakes* the LifeTx in its way, and so comes after it in any serial
// order. No harm is done unless that LifeTx goes on to depend on the thread, which closes a cycle.
#pragma once

#include "constraints/enforcement/location_table.h"

namespace retread {

class ConflictCycles {
 public:
  explicit ConflictCycles(Workers& workers) : workers_(workers) {}

  static void overtake(Worker& holder) { holder.overtaken = holder.began + 1; }
  static bool is_overtaken(const Worker& worker) { return worker.overtaken == worker.began + 1; }

  // For an access that conflicts with another thread's earlier one. Returns whether that closes a cycle.
  bool note(const Worker& worker, const Footprint& earlier) {
    const Worker& other = workers_[earlier.thread];
    if (is_overtaken(other) && is_not_before(earlier.lifetx, other.began))
      add({node_of(other), node_of(worker)});
    constexpr int longest_path = 3;
    return is_overtaken(worker) && leads_to(node_of(worker), earlier, longest_path);
  }

 private:
  // A LifeTx, by the low bits of the number that it began with.
  struct Node {
    WorkerIndex thread;
    std::uint16_t began;
    bool operator==(const Node&) const = default;
  };
  struct alignas(8) Edge {
    Node first;
    Node second;
    bool operator==(const Edge&) const = default;
  };

  static Node node_of(const Worker& worker) {
    return {worker.index, static_cast<std::uint16_t>(worker.began)};
  }
  static bool is_not_before(std::uint32_t one, std::uint32_t other) {
    return static_cast<std::int16_t>(one - other) >= 0;
  }

  void add(Edge edge) {
    if (std::ranges::none_of(edges_, [edge](const std::atomic<Edge>& known) { return known.load() == edge; }))
      edges_[next_++ % edges_.size()] = edge;
  }

  // A thread's later LifeTxes follow its earlier ones.
  [[nodiscard]] bool leads_to(Node from, const Footprint& access,
                              int steps) const {  // NOLINT(misc-no-recursion)
    for (const Edge edge : edges_) {
      if (edge.first.thread != from.thread || !is_not_before(edge.first.began, from.began)) continue;
      if (edge.second.thread == access.thread && is_not_before(access.lifetx, edge.second.began)) return true;
      if (steps > 1 && leads_to(edge.second, access, steps - 1)) return true;
    }
    return false;
  }

  Workers& workers_;
  // The latest. An older one that is lost can only hide a cycle.
  std::array<std::atomic<Edge>, 32> edges_{};
  std::atomic<std::size_t> next_{0};
};

}  // namespace retread
