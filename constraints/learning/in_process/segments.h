// The calls and loop iterations that one thread is inside, outermost first.
//
// A cut may go anywhere between the two accesses of a LifeTx that lie on a cycle. Inside a callee it would
// also split every other LifeTx that passes through that callee, so it goes before the outermost segment that
// began between the two.
#pragma once

#include <optional>
#include <span>
#include <vector>

#include "constraints/learning/in_process/site_table.h"

namespace retread {

struct Segment {
  SiteId site;
  bool is_loop;
  Address sp;  // before the call; for a loop, just below that of the call that it runs in
  Time entered;
  std::uint32_t depth;  // how many calls its body lies in
};

class Segments {
 public:
  void call(SiteId site, Address sp, Time now);
  // Also drops the frames that an exception or a longjmp left behind.
  void returned(Address sp);
  void iterate(SiteId loop, Time now, const SiteTable& sites);

  // The outermost segment around `site` that was entered after `time`.
  [[nodiscard]] std::optional<Segment> outermost_since(Time time, SiteId site, const SiteTable& sites) const;
  // The same among the calls alone.
  [[nodiscard]] std::optional<Segment> outermost_call_since(Time time) const;
  [[nodiscard]] std::uint32_t depth() const { return stack_.empty() ? 0 : stack_.back().depth; }
  [[nodiscard]] std::span<const Segment> all() const { return stack_; }

 private:
  std::vector<Segment> stack_;
};

}  // namespace retread
