#include "constraints/learning/windows/flow_graph.h"

#include <algorithm>

namespace retread {
namespace {

using rewriter::Flow;
using rewriter::Instruction;
using rewriter::Interval;

// A chain of tail calls could lead through a whole program.
constexpr std::size_t most_functions = 64;

bool never_returns(std::string_view callee) {
  constexpr std::array<std::string_view, 10> names{
      "abort",       "exit",          "_exit",          "__assert_fail", "__stack_chk_fail",
      "__cxa_throw", "__cxa_rethrow", "_Unwind_Resume", "pthread_exit",  "_ZSt9terminatev"};
  return std::ranges::find(names, callee) != names.end() ||
         (callee.starts_with("_ZSt") && callee.find("__throw_") != std::string_view::npos);
}

}  // namespace

Interval function_around(const rewriter::UnwindTables& tables, std::uint64_t offset) {
  const auto after = std::ranges::upper_bound(tables.functions, offset, {}, &Interval::begin);
  return after != tables.functions.begin() && std::prev(after)->contains(offset) ? *std::prev(after)
                                                                                 : Interval();
}

FlowGraph::FlowGraph(const rewriter::ElfFile& elf, const rewriter::UnwindTables& tables,
                     rewriter::Imports& imports, Interval function) {
  std::vector<Interval> parts{function};
  std::set<Offset> targets;
  for (std::size_t part = 0; part < parts.size(); ++part) {
    for (const Instruction& instruction :
         rewriter::decode_all(elf.bytes_in(parts[part]), parts[part].begin)) {
      code_.push_back(instruction);
      if (!instruction.is_direct_branch() || !imports.callee_of(instruction).empty()) continue;
      targets.insert(instruction.target);
      const Interval other = function_around(tables, instruction.target);
      if (other.size() != 0 && parts.size() < most_functions &&
          std::ranges::count(parts, other.begin, &Interval::begin) == 0)
        parts.push_back(other);
    }
  }
  std::ranges::sort(code_, {}, &Instruction::address);
  successors_.resize(code_.size());
  predecessors_.resize(code_.size());
  std::ranges::copy_if(tables.landing_pads, std::back_inserter(landing_pads_),
                       [this](Offset pad) { return node_at(pad) != absent; });

  for (const Interval part : parts) link_part(part, imports, targets);
  for (Node node = 0; node < code_.size(); ++node) {
    for (const Node next : successors_[node]) predecessors_[next].push_back(node);
  }
  if (!code_.empty()) find_loops(node_at(function.begin));
}

// Jump tables are not read. Whatever nothing else leads to is taken for a case of its function's.
void FlowGraph::link_part(Interval part, rewriter::Imports& imports, const std::set<Offset>& targets) {
  std::vector<Node> cases;
  const Node first = node_at(part.begin);
  Node end = first;
  for (bool reached = true; first != absent && end < code_.size() && part.contains(code_[end].address);
       ++end) {
    const Instruction& instruction = code_[end];
    if (!reached && instruction.is_padding()) continue;
    if (!reached && !targets.contains(instruction.address) &&
        std::ranges::count(landing_pads_, instruction.address) == 0)
      cases.push_back(end);
    reached = instruction.falls_through() &&
              !(instruction.is_call() && never_returns(imports.callee_of(instruction)));
  }
  for (Node node = first; node < end; ++node) link(node, imports, cases);
  // A call at the very end does not return.
  if (end != first && code_[end - 1].is_call()) successors_[end - 1].clear();
}

void FlowGraph::link(Node node, rewriter::Imports& imports, const std::vector<Node>& cases) {
  const Instruction& instruction = code_[node];
  const std::string_view callee = instruction.flow == Flow::next ? "" : imports.callee_of(instruction);
  const auto add = [&](Offset offset) {
    if (const Node next = node_at(offset); next != absent) successors_[node].push_back(next);
  };
  if (instruction.falls_through() && !(instruction.is_call() && never_returns(callee)))
    add(instruction.end());
  if (!instruction.is_call() && !callee.empty()) {
    tail_calls_.push_back(instruction.address);
  } else if (instruction.is_direct_branch()) {
    add(instruction.target);
  } else if (instruction.flow == Flow::indirect_jump) {
    ++indirect_jumps_;
    successors_[node] = cases;
  }
}

// An edge to a node that a depth-first search is still inside closes a loop. Its body is what reaches that
// edge from within the head's part of the search.
void FlowGraph::find_loops(Node start) {
  std::vector<std::uint32_t> entered(code_.size());
  std::vector<std::uint32_t> left(code_.size());
  std::vector<std::pair<Node, Node>> back_edges;
  std::uint32_t time = 0;
  entered[start] = ++time;
  for (std::vector<std::pair<Node, std::size_t>> path{{start, 0}}; !path.empty();) {
    const auto [node, index] = path.back();
    if (path.back().second++ == successors_[node].size()) {
      left[node] = ++time;
      path.pop_back();
    } else if (const Node next = successors_[node][index]; entered[next] == 0) {
      entered[next] = ++time;
      path.emplace_back(next, 0);
    } else if (left[next] == 0) {
      back_edges.emplace_back(node, next);
    }
  }
  for (const auto& [tail, head] : back_edges) {
    Nodes& body = loops_.try_emplace(head, code_.size()).first->second;
    body[head] = true;
    for (std::vector<Node> work{tail}; !work.empty();) {
      const Node node = work.back();
      work.pop_back();
      if (body[node] || entered[node] < entered[head] || entered[node] > left[head]) continue;
      body[node] = true;
      work.insert(work.end(), predecessors_[node].begin(), predecessors_[node].end());
    }
  }
  std::map<Node, Nodes> by_round;
  for (const auto& [head, body] : loops_) by_round.emplace(after_leading_test(head, body), body);
  loops_ = std::move(by_round);
}

// Unoptimised code leaves a loop from its top, but what the last round has found is still used afterwards. So
// a round begins only once a test that looks at nothing but local variables has let it.
FlowGraph::Node FlowGraph::after_leading_test(Node head, const Nodes& body) const {
  using rewriter::Register;
  Node start = head;
  for (Node node = head;;) {
    const Instruction& instruction = code_[node];
    const rewriter::Memory& memory = instruction.memory;
    const bool is_local =
        memory.base == Register::rsp || (memory.base == Register::rbp && memory.displacement < 0);
    const auto onward = std::ranges::find_if(successors_[node], [&body](Node next) { return body[next]; });
    if (instruction.is_call() || (instruction.accesses_memory() && !is_local) ||
        std::ranges::count_if(successors_[node], [&body](Node next) { return body[next]; }) != 1 ||
        predecessors_[*onward].size() != 1)
      return start;
    if (successors_[node].size() > 1) start = *onward;
    node = *onward;
    if (node == head) return head;
  }
}

FlowGraph::Node FlowGraph::node_at(Offset offset) const {
  const auto found = std::ranges::upper_bound(code_, offset, {}, &Instruction::end);
  return found != code_.end() && found->address <= offset ? static_cast<Node>(found - code_.begin()) : absent;
}

const Instruction* FlowGraph::instruction_at(Offset offset) const {
  const Node node = node_at(offset);
  return node == absent ? nullptr : &code_[node];
}

std::vector<FlowGraph::Node> FlowGraph::loops_around(Node node) const {
  std::vector<Node> heads;
  for (const auto& [head, body] : loops_) {
    if (body[node]) heads.push_back(head);
  }
  return heads;
}

bool FlowGraph::is_cut(Node from, Node to, const std::vector<Node>& heads) const {
  return std::ranges::binary_search(heads, to) && loops_.at(to)[from];
}

const FlowGraph::Nodes& FlowGraph::reached_from(Node from, const std::vector<Node>& heads) {
  const auto [entry, is_new] = reached_.try_emplace({from, heads}, code_.size());
  Nodes& reached = entry->second;
  for (std::vector<Node> work(is_new ? 1 : 0, from); !work.empty();) {
    const Node node = work.back();
    work.pop_back();
    for (const Node next : successors_[node]) {
      if (reached[next] || is_cut(node, next, heads)) continue;
      reached[next] = true;
      work.push_back(next);
    }
  }
  return reached;
}

bool FlowGraph::leads(Offset anchor, Offset from, Offset to) {
  const std::array nodes{node_at(anchor), node_at(from), node_at(to)};
  return std::ranges::count(nodes, absent) == 0 && reached_from(nodes[1], loops_around(nodes[0]))[nodes[2]];
}

std::set<FlowGraph::Offset> FlowGraph::exits(Offset anchor, const std::set<Offset>& closers) {
  const Node start = node_at(anchor);
  if (start == absent) return {};
  const std::vector<Node> heads = loops_around(start);
  const Nodes& reached = reached_from(start, heads);
  std::set<Node> inside{start};
  std::vector<Node> work;
  work.reserve(closers.size());
  for (const Offset closer : closers) work.push_back(node_at(closer));
  while (!work.empty()) {
    const Node node = work.back();
    work.pop_back();
    if (node == absent || !reached[node] || !inside.insert(node).second) continue;
    std::ranges::copy_if(predecessors_[node], std::back_inserter(work),
                         [&](Node from) { return !is_cut(from, node, heads); });
  }

  std::set<Offset> exits;
  for (const Node node : inside) {
    for (const Node next : successors_[node]) {
      if (!inside.contains(next) || is_cut(node, next, heads)) exits.insert(code_[next].address);
    }
    // The ways that the graph lacks end at a landing pad or a return, if not before.
    if (code_[node].is_call()) exits.insert(landing_pads_.begin(), landing_pads_.end());
    if (code_[node].flow != Flow::indirect_jump) continue;
    for (const Instruction& instruction : code_) {
      if (instruction.mnemonic == ZYDIS_MNEMONIC_RET) exits.insert(instruction.address);
    }
  }
  return exits;
}

}  // namespace retread
