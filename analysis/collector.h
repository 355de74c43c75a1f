// Turns the messages of one replay into the terms of the source.
#pragma once

#include <map>

#include "analysis/joint_analysis.h"
#include "analysis/report/report.h"
#include "runtime/base/mailbox.h"

namespace retread::analysis {

// What one replay has sent.
struct Harvest {
  std::vector<Report> reports;
  std::vector<Operation> atomics;  // each instruction that counted as atomic
  std::vector<Memo> memos;
};

// Those of one instruction; at least one.
Stack frames_of(Symbols& symbols, const std::string& module, std::uint64_t offset);

// It may be a common name; see runtime/areas.h.
std::string describe_address(Address address);

class Collector {
 public:
  // For each replay.
  void begin(const Orders& orders);
  void note(const Message& message);
  [[nodiscard]] bool has_reports() const { return !harvest_.reports.empty(); }
  Harvest take() { return std::exchange(harvest_, {}); }

 private:
  void add(const Note& note, Report& report);
  Stack stack_of(const Note& note);
  Object object_at(const Home& home);

  Symbols symbols_;
  std::map<std::uint64_t, std::string> module_paths_;
  std::map<Spot, Stack> frames_;
  std::map<std::int32_t, Report> unfinished_;  // by sender
  std::optional<JointAnalysis> joint_;
  Harvest harvest_;
};

}  // namespace retread::analysis
