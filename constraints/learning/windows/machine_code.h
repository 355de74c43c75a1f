// Answers for Code from the modules' files. Nothing leads anywhere in a file that is missing or damaged.
#pragma once

#include <map>
#include <memory>
#include <string>

#include "constraints/learning/windows/code.h"

namespace retread {

class FlowGraph;

class MachineCode final : public Code {
 public:
  MachineCode();
  ~MachineCode() override;

  void add_module(const BuildId& module, const std::string& path);

  bool leads(const Site& anchor, const Site& from, const Site& to) override;
  std::set<Site> exits(const Site& anchor, const std::set<Site>& closers) override;
  std::optional<Site> outward_call(const Site& call) override;
  bool is_tail_call(const Site& site) override;
  bool is_dear_to_probe(const Site& site) override;

 private:
  struct Contents;
  struct Module {
    std::string path;
    std::unique_ptr<Contents> contents;
  };

  // Both may be null.
  Contents* contents_of(const BuildId& module);
  FlowGraph* graph_around(const Site& site);

  std::map<BuildId, Module> modules_;
};

}  // namespace retread
