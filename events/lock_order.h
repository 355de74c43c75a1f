// Finds the lock-order cycles that could become deadlocks.
//
// A request is a wish for one lock while others are held. Requests can deadlock when each wants a lock that
// the next holds, and all of them can be pending at once. They cannot if two hold the same lock, a gate; the
// caller may know other reasons. Most programs keep to one order, and for as long as the locks can be ranked
// by it there is nothing to search for.
#pragma once

#include <span>
#include <vector>

#include "events/shadow.h"

namespace retread {

inline constexpr std::size_t smallest_lock = 4;

struct LockUse {
  Address lock = 0;
  bool shared = false;
  std::uint64_t life = 0;  // tells apart the locks that have had one address

  [[nodiscard]] bool excludes(const LockUse& other) const {
    return life == other.life && !(shared && other.shared);
  }
};

// `Note` is what the caller keeps about a request's latest occurrence.
template <typename Note>
class LockOrder {
 public:
  struct Request {
    std::uint64_t key = 0;
    LockUse wanted;
    std::vector<LockUse> held;
    Note note{};

    [[nodiscard]] bool blocks(const LockUse& use) const {
      return std::ranges::any_of(held, [&](const LockUse& own) { return own.excludes(use); });
    }
  };
  // Each request is blocked by the one before it, and the first by the last.
  using Cycle = std::span<const Request* const>;

  // Requests for the same locks are one, unless `variant` tells them apart. The reference lasts until the
  // next.
  Request& request(std::uint64_t variant, LockUse wanted, std::span<LockUse> held) {
    std::uint64_t key = key_of(variant, wanted.lock, wanted.shared);
    for (LockUse& use : held) key = key_of(key, use.life = node_at(use.lock).life, use.shared);
    Node& node = node_at(wanted.lock);
    wanted.life = node.life;
    if (const std::size_t* position = node.positions.find(key)) return node.requests[*position];
    if (node.requests.size() == node.prune_at) prune(node);
    node.positions[key] = node.requests.size();
    ++request_count_;
    Request& fresh = node.requests.emplace_back(Request{key, wanted, {held.begin(), held.end()}});
    if (!tangled_) tangled_ = !restore_ranks(node, fresh);
    return fresh;
  }
  // How many different ones have been made.
  [[nodiscard]] std::uint64_t request_count() const { return request_count_; }

  // Calls `found` with each Cycle that begins at `first`, in which `may_meet` holds for any two requests.
  template <typename MayMeet, typename Found>
  void search(const Request& first, int most_steps, const MayMeet& may_meet, const Found& found) {
    constexpr std::size_t longest_cycle = 32;
    if (!tangled_) return;
    path_ = {&first};
    // In a dense graph the steps run out, and the shortest cycles matter most.
    for (const std::size_t longest : {std::size_t{2}, longest_cycle}) {
      steps_left_ = most_steps;
      extend_path(longest, may_meet, found);
    }
  }

  // Forgets each lock whose first byte lies in the range, and for whose address `is_gone` holds.
  template <typename Predicate>
  void overwrite(Address start, std::size_t size, const Predicate& is_gone) {
    if (lives_ == 0) return;
    for_each_cell<smallest_lock>(start, size, [&](Address first, ByteMask bytes) {
      std::unique_ptr<Node>* node = nodes_.find(first);
      if (node == nullptr || !*node || (bytes & mask_of<smallest_lock>((*node)->address, 1)) == 0) return;
      if (is_gone((*node)->address)) node->reset();
    });
  }
  void forget(Address start, std::size_t size) { nodes_.forget(start, size); }

 private:
  struct Node {
    Address address = 0;
    std::uint64_t life = 0;
    std::vector<Request> requests;   // for this lock
    FlatMap<std::size_t> positions;  // in `requests`
    std::size_t prune_at = 16;
    std::int64_t rank = 0;  // above that of each lock that has been held around it
  };

  Node& node_at(Address lock) {
    std::unique_ptr<Node>& node = nodes_[lock];
    if (!node) {
      node = std::make_unique<Node>();
      node->address = lock;
      node->life = ++lives_;
    }
    return *node;
  }

  Node* living_node(const LockUse& use) {
    const std::unique_ptr<Node>* node = nodes_.find(use.lock);
    return node != nullptr && *node && (*node)->life == use.life ? node->get() : nullptr;
  }

  // Lowers the locks that come before `wanted`. Fails if that is one of them.
  bool restore_ranks(const Node& wanted, const Request& fresh) {
    std::vector<std::pair<std::int64_t, Node*>> lowered;  // a heap, by their former ranks
    const auto keep_below = [&](const Node& node, const Request& request) {
      for (const LockUse& use : request.held) {
        Node* outer = living_node(use);
        if (outer == nullptr || outer->rank < node.rank) continue;
        if (outer == &wanted) return false;
        lowered.emplace_back(std::exchange(outer->rank, node.rank - 1), outer);
        std::ranges::push_heap(lowered);
      }
      return true;
    };
    bool acyclic = keep_below(wanted, fresh);
    while (acyclic && !lowered.empty()) {
      std::ranges::pop_heap(lowered);
      const Node& node = *lowered.back().second;
      lowered.pop_back();
      acyclic = std::ranges::all_of(node.requests,
                                    [&](const Request& request) { return keep_below(node, request); });
    }
    return acyclic;
  }

  // Keeps a long-lived lock from collecting a request for each short-lived one that was held around it.
  void prune(Node& node) {
    std::erase_if(node.requests, [&](const Request& request) {
      return std::ranges::any_of(request.held,
                                 [&](const LockUse& use) { return living_node(use) == nullptr; });
    });
    node.positions = {};
    for (std::size_t index = 0; index < node.requests.size(); ++index) {
      node.positions[node.requests[index].key] = index;
    }
    node.prune_at = std::max(node.prune_at, 2 * node.requests.size());
  }

  template <typename MayMeet, typename Found>
  void extend_path(std::size_t longest, const MayMeet& may_meet, const Found& found) {
    for (const LockUse& held : path_.back()->held) {
      const Node* node = living_node(held);
      if (node == nullptr) continue;
      for (const Request& next : node->requests) {
        if (--steps_left_ < 0) return;
        const auto is_kept_apart = [&](const Request* one) {
          return one == &next ||
                 std::ranges::any_of(one->held, [&](const LockUse& own) { return next.blocks(own); }) ||
                 !may_meet(*one, next);
        };
        if (!held.excludes(next.wanted) || std::ranges::any_of(path_, is_kept_apart)) continue;
        path_.push_back(&next);
        if (next.blocks(path_.front()->wanted)) {
          found(Cycle(path_));
        } else if (path_.size() < longest) {
          extend_path(longest, may_meet, found);
        }
        path_.pop_back();
      }
    }
  }

  Shadow<std::unique_ptr<Node>, smallest_lock> nodes_;
  std::uint64_t lives_ = 0;
  std::uint64_t request_count_ = 0;
  bool tangled_ = false;  // the locks have no ranks any more
  // The search under way.
  std::vector<const Request*> path_;
  int steps_left_ = 0;
};

}  // namespace retread
