// Copies functions into the code cache, with their probes.
#pragma once

#include <unordered_map>
#include <vector>

#include "rewriter/selection.h"
#include "rewriter/stubs.h"

namespace retread::rewriter {

class Copier {
 public:
  // `layout` says how many Probes and Shortcuts come before the code. `kept_calls` is sorted.
  Copier(const ElfFile& elf, Density density, const ImageHeader& layout,
         std::span<const Interval> kept_calls);

  // In the order of their addresses.
  void copy(Code code, std::span<const Choice> choices);
  // Links the branches between the copies. Call it once, after the last function.
  void finish();

  [[nodiscard]] const Emitter& output() const { return out_; }
  [[nodiscard]] const std::vector<Probe>& probes() const { return probes_; }
  [[nodiscard]] std::vector<CopiedRun> runs() const;

  [[nodiscard]] std::optional<WindowPlace> copy_of(Offset original) const;
  // Like copy_of, but before the `returned` probe of a call that ends there.
  [[nodiscard]] std::optional<WindowPlace> return_to(Offset original) const;

 private:
  struct Context {
    Surroundings before;
    Surroundings after;
    bool red_zone_full = false;
    std::optional<TranslationTable> table;
  };
  struct PendingBranch {
    NearLink link;
    Offset target;
  };

  TranslationTable reserve_table(Interval function);
  void fill_table(TranslationTable table, std::size_t first_instruction);
  [[nodiscard]] bool needs_translation(const Instruction& instruction) const;

  WindowPlace add_probe(const Instruction& instruction, ProbeKind kind, std::uint32_t extent);
  WindowPlace add_probe(const Instruction& instruction, const Choice& choice);
  // A light call, behind a shortcut if the image has them.
  void emit_step(WindowPlace hook, WindowPlace probe, const std::optional<Memory>& address,
                 Surroundings surroundings);
  void emit_guard(const Instruction& instruction, std::uint8_t previous_length, Surroundings surroundings);
  void copy_with_probes(const Instruction& instruction, const Choice& choice, const Context& context);
  // What comes between its probes and the instruction itself.
  void begin_instruction(const Instruction& instruction, const Choice& choice);
  void copy_ordered_load(const Instruction& load, const Choice& choice, const Context& context);
  void copy_access(const Instruction& instruction, const Choice& choice, const Context& context);
  void copy_range(const Instruction& instruction, const Choice& choice, const Context& context);
  void copy_instruction(const Instruction& instruction, const Choice& choice, const Context& context);
  void copy_call(const Instruction& call, const Choice& choice, const Context& context);
  void copy_branch(const Instruction& branch);
  void mark_exact(WindowPlace place) { instructions_.back().instruction = offset_of(place); }
  [[nodiscard]] Bytes bytes_of(const Instruction& instruction) const;

  const ElfFile& elf_;
  Density density_;
  ImageHeader layout_;
  std::span<const Interval> kept_calls_;
  Emitter out_;
  std::vector<Probe> probes_;
  std::vector<CopiedRun> instructions_;  // one each
  std::vector<PendingBranch> branches_;
  std::unordered_map<Offset, WindowPlace> returns_;
};

}  // namespace retread::rewriter
