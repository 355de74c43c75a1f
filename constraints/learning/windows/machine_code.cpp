#include "constraints/learning/windows/machine_code.h"

#include "common/files.h"
#include "constraints/learning/windows/flow_graph.h"

namespace retread {

struct MachineCode::Contents {
  explicit Contents(const std::string& path) : file(path) {}

  MappedFile file;
  rewriter::ElfFile elf{file.bytes()};
  rewriter::UnwindTables tables = rewriter::read_unwind_tables(elf);
  rewriter::Imports imports{elf};
  std::map<rewriter::Offset, FlowGraph> graphs;  // by function
};

MachineCode::MachineCode() = default;
MachineCode::~MachineCode() = default;

void MachineCode::add_module(const BuildId& module, const std::string& path) {
  modules_.try_emplace(module, Module{path, nullptr});
}

MachineCode::Contents* MachineCode::contents_of(const BuildId& module) {
  const auto found = modules_.find(module);
  if (found == modules_.end()) return nullptr;
  try {
    if (!found->second.contents) found->second.contents = std::make_unique<Contents>(found->second.path);
    return found->second.contents.get();
  } catch (const std::runtime_error&) {
    modules_.erase(found);
    return nullptr;
  }
}

FlowGraph* MachineCode::graph_around(const Site& site) {
  Contents* contents = contents_of(site.module);
  const rewriter::Interval function =
      contents == nullptr ? rewriter::Interval() : function_around(contents->tables, site.offset);
  if (function.size() == 0) return nullptr;
  return &contents->graphs
              .try_emplace(function.begin, contents->elf, contents->tables, contents->imports, function)
              .first->second;
}

bool MachineCode::leads(const Site& anchor, const Site& from, const Site& to) {
  FlowGraph* graph =
      from.module == anchor.module && to.module == anchor.module ? graph_around(anchor) : nullptr;
  return graph != nullptr && graph->leads(anchor.offset, from.offset, to.offset);
}

std::set<Site> MachineCode::exits(const Site& anchor, const std::set<Site>& closers) {
  std::set<rewriter::Offset> offsets;
  for (const Site& closer : closers) offsets.insert(closer.offset);
  std::set<Site> exits;
  if (FlowGraph* graph = graph_around(anchor)) {
    for (const rewriter::Offset exit : graph->exits(anchor.offset, offsets))
      exits.insert({anchor.module, exit});
  }
  return exits;
}

std::optional<Site> MachineCode::outward_call(const Site& call) {
  const FlowGraph* graph = graph_around(call);
  const rewriter::Instruction* instruction = graph == nullptr ? nullptr : graph->instruction_at(call.offset);
  if (instruction == nullptr) return std::nullopt;
  if (!contents_of(call.module)->imports.callee_of(*instruction).empty()) return call;
  const FlowGraph* callee =
      instruction->has_target() ? graph_around({call.module, instruction->target}) : nullptr;
  if (callee == nullptr || callee->tail_calls().size() != 1) return std::nullopt;
  return Site{call.module, callee->tail_calls().front()};
}

bool MachineCode::is_tail_call(const Site& site) {
  const FlowGraph* graph = graph_around(site);
  const rewriter::Instruction* instruction = graph == nullptr ? nullptr : graph->instruction_at(site.offset);
  return instruction != nullptr && instruction->flow != rewriter::Flow::next && !instruction->is_call();
}

bool MachineCode::is_dear_to_probe(const Site& site) {
  constexpr std::size_t jumps_of_an_interpreter = 48;
  const FlowGraph* graph = graph_around(site);
  return graph != nullptr && graph->indirect_jumps() >= jumps_of_an_interpreter;
}

}  // namespace retread
