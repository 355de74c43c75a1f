#include "constraints/learning/windows/trace.h"

#include <utility>

namespace retread {
namespace {

// About 200 MB. Of a longer run the end counts, since that is where a failure is.
constexpr std::size_t most_events = 3'000'000;
constexpr std::size_t longest_instruction = 15;

}  // namespace

void TraceBuilder::add(const SiteName& name) { ids_[name.id] = sites_.id_of(name.site); }

// A guard's probe can only be in the program's code, so such an event belongs to the instruction that leaves
// it.
void TraceBuilder::place_in_call(Step& step, const Event& event, const Stack& stack) {
  const Trace::Frame& frame = frames_[step.frame];
  const Site call = sites_[frame.call];
  const bool is_frames_call =
      event.site == SiteId::unknown || (sites_[step.site].module == call.module &&
                                        sites_[step.site].offset - call.offset < longest_instruction);
  // The learner skips the calls of an inner loop.
  if (frame.parent == 0 || !is_frames_call) return;
  const auto [outward, is_new] = outward_calls_.try_emplace(frame.call);
  if (is_new) outward->second = code_.outward_call(call);
  if (stack.unchanged == stack.frames.size() && (!outward->second || outward->second == call))
    step.flags |= event_continues;
  if (outward->second && outward->second != call) {
    step.site = sites_.id_of(*outward->second);
    return;
  }
  if (!outward->second) step.flags |= event_keyless;
  if (step.site == SiteId::unknown) step.site = frame.call;
  step.frame = frame.parent;
}

void TraceBuilder::add(const Event& event, std::uint32_t process) {
  process_ = process;
  Stack& stack = stacks_[event.thread];
  if (stack.frames.empty()) {
    stack.frames.push_back(static_cast<FrameId>(frames_.size()));
    frames_.emplace_back();
  }
  stack.frames.resize(std::min<std::size_t>(stack.frames.size(), event.depth + 1U));
  stack.unchanged = std::min(stack.unchanged, stack.frames.size());
  if (event.type == EventType::call) {
    frames_.push_back(
        {stack.frames.back(), ids_[event.site], static_cast<std::uint32_t>(stack.frames.size())});
    stack.frames.push_back(static_cast<FrameId>(frames_.size() - 1));
    return;
  }

  Step step{.type = event.type,
            .flags = event.flags,
            .thread = event.thread,
            .site = ids_[event.site],
            .frame = stack.frames.back(),
            .cell = event.cell,
            .work = event.work,
            .logged = event.logged,
            .address = event.address,
            .value = event.value};
  if (step.has(event_in_call)) place_in_call(step, event, stack);
  stack.unchanged = stack.frames.size();
  if (step.has(event_conditional) && !step.is_lock())
    step.cell = conditions_.try_emplace(event.address, UINT32_MAX - conditions_.size()).first->second;
  if (events_.size() == most_events) events_.erase(events_.begin() + 1, events_.begin() + most_events / 3);
  events_.push_back(step);
}

void TraceBuilder::leave_out(const std::function<bool(const Step&)>& is_unwanted) {
  // Whether the start of the thread's present instruction has gone.
  std::unordered_map<ThreadId, bool> is_headless;
  std::vector<Step> kept;
  for (Step step : events_) {
    bool& headless = is_headless[step.thread];
    if (!step.has(event_continues)) headless = true;
    if (is_unwanted(step)) continue;
    if (std::exchange(headless, false)) step.flags &= ~event_continues;
    kept.push_back(step);
  }
  events_ = std::move(kept);
}

}  // namespace retread
