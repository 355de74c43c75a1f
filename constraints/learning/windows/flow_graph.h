// The instructions that a thread can reach in one frame, and the loops among them.
//
// It follows direct jumps wherever they lead, so a function's cold part and the functions that it tail-calls
// belong to it, as they do to the frame at run time.
#pragma once

#include <map>
#include <set>
#include <vector>

#include "rewriter/imports.h"
#include "rewriter/unwind_tables.h"

namespace retread {

class FlowGraph {
 public:
  using Offset = rewriter::Offset;

  FlowGraph(const rewriter::ElfFile& elf, const rewriter::UnwindTables& tables, rewriter::Imports& imports,
            rewriter::Interval function);

  // As in Code. Offsets may be those of any byte.
  bool leads(Offset anchor, Offset from, Offset to);
  std::set<Offset> exits(Offset anchor, const std::set<Offset>& closers);

  // Null if it is not in the graph.
  [[nodiscard]] const rewriter::Instruction* instruction_at(Offset offset) const;
  // The jumps to other modules.
  [[nodiscard]] const std::vector<Offset>& tail_calls() const { return tail_calls_; }
  [[nodiscard]] std::size_t indirect_jumps() const { return indirect_jumps_; }

 private:
  using Node = std::uint32_t;
  using Nodes = std::vector<bool>;
  static constexpr Node absent = UINT32_MAX;

  void link_part(rewriter::Interval part, rewriter::Imports& imports, const std::set<Offset>& targets);
  void link(Node node, rewriter::Imports& imports, const std::vector<Node>& cases);
  void find_loops(Node start);
  [[nodiscard]] Node after_leading_test(Node head, const Nodes& body) const;
  [[nodiscard]] Node node_at(Offset offset) const;
  // Where the loops around it begin a round.
  [[nodiscard]] std::vector<Node> loops_around(Node node) const;
  [[nodiscard]] bool is_cut(Node from, Node to, const std::vector<Node>& heads) const;
  const Nodes& reached_from(Node from, const std::vector<Node>& heads);

  std::vector<rewriter::Instruction> code_;  // sorted
  std::vector<std::vector<Node>> successors_;
  std::vector<std::vector<Node>> predecessors_;
  std::map<Node, Nodes> loops_;  // by where a round begins
  std::vector<Offset> tail_calls_;
  std::vector<Offset> landing_pads_;
  std::size_t indirect_jumps_ = 0;
  std::map<std::pair<Node, std::vector<Node>>, Nodes> reached_;
};

// Empty if no function holds the offset.
rewriter::Interval function_around(const rewriter::UnwindTables& tables, std::uint64_t offset);

}  // namespace retread
