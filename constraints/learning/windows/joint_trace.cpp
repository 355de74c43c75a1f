#include "constraints/learning/windows/joint_trace.h"

namespace retread {

ThreadId JointTraceBuilder::thread_of(std::uint32_t process, std::uint64_t own) {
  ThreadId& thread = threads_[key_of(process, own)];
  if (thread == ThreadId::none) thread = ThreadId{++thread_count_};
  return thread;
}

void JointTraceBuilder::add(const RelayedEvent& relayed) {
  Event event = relayed.event;
  event.thread = thread_of(relayed.process, number_of(event.thread));
  if (event.site != SiteId::unknown) {
    event.site = sites_.id_of(relayed.site);
    builder_.name_as_indexed(event.site);
  }
  if (event.type == EventType::create || event.type == EventType::join) {
    event.address = number_of(thread_of(relayed.process, event.address));
  } else if (event.address >> 63U == 0) {
    event.address = key_of(relayed.process, event.address) >> 1U;
  }
  if (event.cell != 0) {
    std::uint32_t& cell = cells_[event.address / word_size + event.cell - 1];
    if (cell == 0) {
      cell = static_cast<std::uint32_t>(words_.size());
      words_.push_back({relayed.process});
    }
    Word& word = words_[event.cell = cell];
    word.has_second_user |= word.first_user != relayed.process;
    word.is_written |= event.type != EventType::read;
  }
  builder_.add(event);
}

std::optional<Trace> JointTraceBuilder::finish() && {
  const auto is_shared = [](const Word& word) { return word.has_second_user && word.is_written; };
  if (std::ranges::none_of(words_, is_shared)) return std::nullopt;
  // Conditions have cells beyond those.
  builder_.leave_out([&](const Step& step) {
    return step.cell != 0 && step.cell < words_.size() && !is_shared(words_[step.cell]);
  });
  return std::move(builder_).finish(true);
}

}  // namespace retread
