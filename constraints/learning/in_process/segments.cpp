#include "constraints/learning/in_process/segments.h"

namespace retread {
namespace {

bool encloses(const SiteRecord& loop, const SiteRecord& site) { return site.pc - loop.pc < loop.extent; }

}  // namespace

void Segments::call(SiteId site, Address sp, Time now) {
  returned(sp);
  stack_.push_back({site, false, sp, now, depth() + 1});
}

void Segments::returned(Address sp) {
  while (!stack_.empty() && stack_.back().sp <= sp) stack_.pop_back();
}

void Segments::iterate(SiteId loop, Time now, const SiteTable& sites) {
  // No probe marks a loop's exit: it shows when the thread turns up outside the body.
  while (!stack_.empty() && stack_.back().is_loop &&
         (stack_.back().site == loop || !encloses(sites[stack_.back().site], sites[loop]))) {
    stack_.pop_back();
  }
  const Address sp = stack_.empty() ? UINTPTR_MAX : stack_.back().sp - (stack_.back().is_loop ? 0 : 1);
  stack_.push_back({loop, true, sp, now, depth()});
}

std::optional<Segment> Segments::outermost_since(Time time, SiteId site, const SiteTable& sites) const {
  for (auto segment = stack_.begin(); segment != stack_.end(); ++segment) {
    if (segment->entered <= time) continue;
    if (!segment->is_loop) return *segment;
    const auto callee = std::ranges::find(segment, stack_.end(), false, &Segment::is_loop);
    const SiteId place = callee == stack_.end() ? site : callee->site;
    if (encloses(sites[segment->site], sites[place])) return *segment;
  }
  return std::nullopt;
}

std::optional<Segment> Segments::outermost_call_since(Time time) const {
  for (const Segment& segment : stack_) {
    if (!segment.is_loop && segment.entered > time) return segment;
  }
  return std::nullopt;
}

}  // namespace retread
