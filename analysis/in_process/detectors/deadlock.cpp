// Lock-order cycles that could become deadlocks.
//
// A request is a thread's wish for one lock while it holds others. Requests can deadlock when each wants a
// lock that the next holds, and all of them can be pending at once: they come from different threads, no two
// hold the same lock (a gate), and none is forced to come before another. Each request is checked when it is
// made, against the latest occurrence of each earlier one, so a cycle is found even if its locks die later,
// or if the run hangs in it. In that case all its requests are still pending, and it is observed.
//
// Most programs keep to one order. For as long as the locks can be ranked by it, there is nothing to search
// for.
#include "analysis/in_process/detector.h"
#include "events/shadow.h"

namespace retread::analysis {
namespace {

constexpr std::size_t smallest_lock = 4;

struct LockUse {
  Hold hold;
  std::uint64_t life;  // tells apart the locks that have had one address
};

bool excludes(const LockUse& one, const LockUse& other) {
  return one.life == other.life && one.hold.excludes(other.hold);
}

struct Request {
  std::uint64_t key = 0;
  ThreadId thread = ThreadId::none;
  LockUse wanted{};
  std::vector<LockUse> held;
  Place place;
  Time time = 0;
  VectorClock forced;
  // How many requests were known when a search from here last met no cycle of any kind.
  std::uint64_t cleared_at = 0;

  [[nodiscard]] bool blocks(const LockUse& use) const {
    return std::ranges::any_of(held, [&](const LockUse& own) { return excludes(own, use); });
  }
  [[nodiscard]] bool shares_gate_with(const Request& other) const {
    return std::ranges::any_of(held, [&](const LockUse& own) { return other.blocks(own); });
  }
  [[nodiscard]] bool is_ordered_with(const Request& other) const {
    return forced.covers(other.thread, other.time) || other.forced.covers(thread, time);
  }
};

struct LockNode {
  Address address = 0;
  std::uint64_t life = 0;
  std::vector<Request> requests;   // for this lock
  FlatMap<std::size_t> positions;  // in `requests`, plus one
  std::size_t prune_at = 16;
  std::int64_t rank = 0;  // above that of each lock that has been held around it
};

class Deadlock final : public Detector {
 public:
  explicit Deadlock(Findings findings) : findings_(std::move(findings)) {}

  // A std::mutex ends without a call. The sign of its successor is the write that initialises it.
  void access(const ThreadState& thread, const Access& access) override {
    if (access.form == Form::lock) pending_[number_of(thread.id)] = 0;
    if (!access.writes() || !is_plain(access.form) || lives_ == 0) return;
    for_each_cell<smallest_lock>(access.address, access.size, [&](Address first, ByteMask bytes) {
      std::unique_ptr<LockNode>* node = nodes_.find(first);
      if (node == nullptr || !*node || (bytes & mask_of<smallest_lock>((*node)->address, 1)) == 0) return;
      // The program's own locks are written to all the time.
      if (!findings_.is_benign((*node)->address)) node->reset();
    });
  }

  void wants(const ThreadState& thread, const Hold& hold) override {
    if (thread.held.empty()) return;
    Request& request = request_for(thread, hold);
    request.place = thread.at(hold.site);
    request.time = thread.now();
    request.forced = thread.past.forced;
    pending_[number_of(thread.id)] = request.key;
    if (!tangled_ || request.cleared_at == requests_made_) return;
    constexpr int most_steps = 10'000;
    constexpr std::size_t longest_cycle = 32;
    may_change_ = false;
    path_ = {&request};
    // In a dense graph the steps run out, and the shortest cycles matter most.
    for (const std::size_t longest : {std::size_t{2}, longest_cycle}) {
      steps_left_ = most_steps;
      extend_path(longest);
    }
    if (!may_change_) request.cleared_at = requests_made_;
  }

  // Not when it asks, because some programs have another thread unlock the mutex.
  void blocks_itself(const ThreadState& thread, const Hold& hold) override {
    const Place place{hold.site, hold.calls, thread.locks};
    findings_.observed(std::array{Witness{thread.id, AccessKind::write, Form::lock, place, hold.lock}});
  }

  void forget(Address start, std::size_t size) override { nodes_.forget(start, size); }

 private:
  LockNode& node_at(Address lock) {
    std::unique_ptr<LockNode>& node = nodes_[lock];
    if (!node) {
      node = std::make_unique<LockNode>();
      node->address = lock;
      node->life = ++lives_;
    }
    return *node;
  }

  LockNode* living_node(const LockUse& use) {
    const std::unique_ptr<LockNode>* node = nodes_.find(use.hold.lock);
    return node != nullptr && *node && (*node)->life == use.life ? node->get() : nullptr;
  }

  Request& request_for(const ThreadState& thread, const Hold& hold) {
    std::uint64_t key = key_of(thread.id, hold.lock, hold.shared);
    for (const auto& held : thread.held) key = key_of(key, node_at(held.hold.lock).life, held.hold.shared);
    LockNode& node = node_at(hold.lock);
    if (const std::size_t* position = node.positions.find(key)) return node.requests[*position - 1];
    if (node.requests.size() == node.prune_at) prune(node);
    Request& request = node.requests.emplace_back();
    node.positions[key] = node.requests.size();
    ++requests_made_;
    request.key = key;
    request.thread = thread.id;
    request.wanted = {hold, node.life};
    for (const auto& held : thread.held) request.held.push_back({held.hold, node_at(held.hold.lock).life});
    if (!tangled_) tangled_ = !restore_ranks(node, request);
    return request;
  }

  // Lowers the locks that come before `wanted`. Fails if that is one of them.
  bool restore_ranks(const LockNode& wanted, const Request& fresh) {
    std::vector<std::pair<std::int64_t, LockNode*>> lowered;  // a heap, by their former ranks
    const auto keep_below = [&](const LockNode& node, const Request& request) {
      for (const LockUse& use : request.held) {
        LockNode* outer = living_node(use);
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
      const LockNode& node = *lowered.back().second;
      lowered.pop_back();
      acyclic = std::ranges::all_of(node.requests,
                                    [&](const Request& request) { return keep_below(node, request); });
    }
    return acyclic;
  }

  // Keeps a long-lived lock from collecting a request for each short-lived one that was held around it.
  void prune(LockNode& node) {
    std::erase_if(node.requests, [&](const Request& request) {
      return std::ranges::any_of(request.held,
                                 [&](const LockUse& use) { return living_node(use) == nullptr; });
    });
    node.positions = {};
    for (std::size_t index = 0; index < node.requests.size(); ++index) {
      node.positions[node.requests[index].key] = index + 1;
    }
    node.prune_at = std::max(node.prune_at, 2 * node.requests.size());
  }

  // Each request on the path is blocked by the one before it.
  void extend_path(std::size_t longest) {
    for (const LockUse& held : path_.back()->held) {
      const LockNode* node = living_node(held);
      if (node == nullptr) continue;
      for (const Request& next : node->requests) {
        if (--steps_left_ < 0) return;
        if (!excludes(held, next.wanted) || !can_be_pending_with_path(next)) continue;
        path_.push_back(&next);
        if (next.blocks(path_.front()->wanted)) {
          report();
        } else if (path_.size() < longest) {
          extend_path(longest);
        }
        path_.pop_back();
      }
    }
  }

  bool can_be_pending_with_path(const Request& next) {
    for (const Request* request : path_) {
      if (request->thread == next.thread || request->shares_gate_with(next)) return false;
    }
    const bool ordered =
        std::ranges::any_of(path_, [&](const Request* one) { return one->is_ordered_with(next); });
    may_change_ = may_change_ || ordered;
    return !ordered;
  }

  void report() {
    std::vector<Witness> witnesses;
    for (std::size_t index = path_.size(); index-- > 0;) {
      const Request& request = *path_[index];
      witnesses.push_back(
          {request.thread, AccessKind::write, Form::lock, request.place, request.wanted.hold.lock});
    }
    const bool hangs = std::ranges::all_of(path_, [this](const Request* request) {
      return pending_[number_of(request->thread)] == request->key;
    });
    hangs ? findings_.observed(witnesses) : findings_.predicted(witnesses);
    may_change_ = true;
  }

  Findings findings_;
  Shadow<std::unique_ptr<LockNode>, smallest_lock> nodes_;
  FlatMap<std::uint64_t> pending_;  // by thread: the key of the request that it waits for
  std::uint64_t lives_ = 0;
  std::uint64_t requests_made_ = 0;
  bool tangled_ = false;  // the locks have no ranks any more
  // The search under way.
  std::vector<const Request*> path_;
  int steps_left_ = 0;
  bool may_change_ = false;  // its result, when the same requests are made again
};

}  // namespace

std::unique_ptr<Detector> make_deadlock(Context context) {
  return std::make_unique<Deadlock>(std::move(context.findings));
}

}  // namespace retread::analysis
