// Makes the replays that one analysis needs, and carries what each has found out to the next.
#pragma once

#include "analysis/atomic_sites.h"
#include "analysis/collector.h"
#include "common/user_error.h"
#include "recorder/recording/recording.h"

namespace retread::analysis {

class Replays {
 public:
  // A strict analysis assumes no hand-offs.
  explicit Replays(const Orders& orders, bool strict = false) : orders_(orders), strict_(strict) {}

  // Returns whether any of it was new.
  bool remember(std::span<const Memo> memos);
  // Runs the surveys that need a recording of a passing run, until they learn nothing more from it.
  void train(const Recording& recording);
  // May hold duplicates.
  std::vector<Report> analyze(const Recording& recording);

  // The races that `analyze` has taken for hand-offs.
  [[nodiscard]] const std::vector<Report>& assumed() const { return assumed_; }
  // Why `analyze` did not reach the end of the recording.
  [[nodiscard]] const std::optional<UserError>& failure() const { return failure_; }

 private:
  // Whether findings may cut short the search after a divergence.
  enum class Haste : std::uint8_t { forbidden, allowed, used };

  // Replays until it is clear which instructions are atomic.
  std::vector<Report> settle(const Recording& recording);
  Harvest replay_under(const Recording& recording, const Orders& orders, std::span<const Memo> extra = {});
  bool assume_hand_offs(const Harvest& harvest);
  std::vector<std::byte> briefing(const Orders& orders, std::span<const Memo> extra) const;

  Orders orders_;
  bool strict_;
  Haste haste_ = Haste::forbidden;
  std::vector<Report> assumed_;
  std::map<std::uint64_t, std::uint64_t> memos_;
  AtomicSites atomic_sites_;
  Collector collector_;
  std::optional<UserError> failure_;
};

}  // namespace retread::analysis
