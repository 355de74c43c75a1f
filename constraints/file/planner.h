// Decides what of a constraints file can be enforced at a fair price, and lays that out for the runtime.
#pragma once

#include <vector>

#include "constraints/file/constraints.h"
#include "runtime/session.h"

namespace retread {

class PlanImage {
 public:
  explicit PlanImage(const Constraints& constraints, bool observe_only = false);

  [[nodiscard]] std::span<const std::byte> bytes() const { return bytes_; }
  // Valid as long as this object.
  [[nodiscard]] Plan plan() const { return Plan(bytes_); }
  [[nodiscard]] const std::vector<SparseSite>& probes() const { return probes_; }

 private:
  std::vector<std::byte> bytes_;
  std::vector<SparseSite> probes_;
};

}  // namespace retread
