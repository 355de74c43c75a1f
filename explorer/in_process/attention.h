// Rations the explorer's attention, so that a long run costs little more than its probes.
//
// A site is watched for its first executions, and then in short and rare bursts. Hot shared sites also become
// scheduling points again for a while whenever some thread does something rare, since that is when a loop
// that has run safely for ages may be surprised.
#pragma once

#include "events/probes/probe.h"
#include "explorer/in_process/trace.h"

namespace retread::explorer {

class Attention {
 public:
  // Probe::tag holds the digest of the probe's module, and above it this.
  static constexpr std::uint32_t shared_tag = 1U << module_digest_bits;

  [[nodiscard, gnu::always_inline]] bool watches(const Probe& probe) const {
    return is_sampled(probe.count) || (alertness_ != 0 && (probe.tag & shared_tag) != 0);
  }

  // Whether something shared that has happened `count` times is to be a scheduling point now.
  bool stops_at(std::uint64_t count, std::uint64_t decisions) {
    if (count < rare) alertness_ = alert_points;
    if (count < rare || (decisions < plenty_of_decisions && is_sampled(count))) return true;
    if (alertness_ == 0) return false;
    --alertness_;
    return true;
  }

  // The same for something that is not known to be shared, under the fine grain.
  bool stops_at_private(std::uint64_t count) {
    return count < 4 * rare && private_points_++ < most_private_points;
  }

  // Whether some executions after this one will go unseen.
  static bool is_nearly_hot(std::uint64_t count) { return count + 1 >= opening; }

 private:
  static constexpr std::uint64_t rare = 8;
  static constexpr std::uint64_t opening = 1024;
  static constexpr std::uint64_t period = 32768;
  static constexpr std::uint64_t burst = 40;  // enough to recognise a spin loop
  static constexpr std::uint32_t alert_points = 64;
  static constexpr std::uint64_t plenty_of_decisions = 50'000;
  static constexpr std::uint64_t most_private_points = 4000;

  [[gnu::always_inline]] static bool is_sampled(std::uint64_t count) {
    return count < opening || count % period < burst;
  }

  std::uint32_t alertness_ = 0;
  std::uint64_t private_points_ = 0;
};

}  // namespace retread::explorer
