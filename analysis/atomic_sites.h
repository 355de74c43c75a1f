// Decides which plain instructions are acquire loads and release stores.
//
// On x86 those are ordinary `mov`s, so a replay that does not know them reports each as racing with its
// partner, and the data that they publish as well. That makes the races of one replay the only instructions
// worth looking up. The ones that turn out to be atomic synchronise in the next replay, whose races are a
// better guess, until a replay teaches nothing new. The instructions that did synchronise are looked up too,
// since the source may show that they should not. A program without any such takes one replay.
#pragma once

#include <map>

#include "analysis/atomic_source.h"
#include "analysis/report/report.h"

namespace retread::analysis {

class AtomicSites {
 public:
  // Takes note of the PollSigns among them.
  void note_polls(std::span<const Memo> memos);
  // Both return whether they have come to a new verdict. `atomics` has each instruction that counted as one.
  bool question(std::span<const Operation> atomics);
  bool learn_from(std::span<const Report> reports);

  // The last resort, for code without source. `memos` are those of the same replay. Returns a race on each
  // variable that it has newly taken for atomic.
  std::vector<Report> assume_hand_offs(std::span<const Report> reports, std::span<const Memo> memos);

  // Whether the report is of a race between two instructions that are now known to be atomic.
  [[nodiscard]] bool explains(const Report& report) const;
  [[nodiscard]] std::vector<Memo> memos() const;

  // Whether its own source or debug information says so. It must have a frame.
  bool is_declared_atomic(const Operation& operation);

 private:
  bool add(const Operation& operation, Verdict verdict);
  [[nodiscard]] std::uint64_t signs_of(const Operation& operation) const;
  bool is_provably_plain(const Operation& operation);
  bool has_evidence(const Operation& operation, bool written_under_lock);
  bool is_relaxed(const Operation& operation);

  AtomicSource source_;
  std::map<Spot, unsigned> verdicts_;
  std::map<std::uint64_t, std::uint64_t> polls_;
};

}  // namespace retread::analysis
