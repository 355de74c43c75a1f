// The memory file through which a running program gets its plan, and any that replace it.
//
// Plans are only ever added, because a thread may be reading an old one at any time.
#pragma once

#include "common/files.h"
#include "constraints/file/planner.h"

namespace retread {

class PlanStore {
 public:
  static constexpr std::uint64_t first_plan = page_size;

  explicit PlanStore(const PlanImage& first);
  PlanStore(const PlanStore&) = delete;
  PlanStore& operator=(const PlanStore&) = delete;
  ~PlanStore();

  // For the session.
  [[nodiscard]] std::span<const std::byte> attachment() const { return std::as_bytes(std::span(&link_, 1)); }
  [[nodiscard]] int descriptor() const { return file_.get(); }
  [[nodiscard]] Plan current() const { return Plan(*current_); }

  // Returns what `switch_to` takes. Throws a UserError if there is no room left.
  std::uint64_t add(const PlanImage& image);
  void switch_to(std::uint64_t plan) { *current_ = plan; }

 private:
  File file_ = memory_file("retread-plans");
  PlanFile link_;
  std::atomic<std::uint64_t>* current_ = nullptr;
  std::uint64_t used_ = first_plan;
};

}  // namespace retread
