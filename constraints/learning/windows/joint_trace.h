// Makes one Trace of what all processes have done in the memory that they share.
#pragma once

#include "constraints/learning/windows/trace.h"
#include "events/base/flat_map.h"

namespace retread {

class JointTraceBuilder {
 public:
  JointTraceBuilder(SiteIndex& sites, Code& code) : sites_(sites), builder_(sites, code) {}

  void add(const RelayedEvent& relayed);
  // Nothing unless two processes have used a word that one has written.
  std::optional<Trace> finish() &&;

 private:
  struct Word {
    std::uint32_t first_user = 0;  // a process
    bool has_second_user = false;
    bool is_written = false;
  };

  ThreadId thread_of(std::uint32_t process, std::uint64_t own);

  SiteIndex& sites_;
  TraceBuilder builder_;
  FlatMap<ThreadId> threads_;
  std::uint32_t thread_count_ = 0;
  FlatMap<std::uint32_t> cells_;                    // by name
  std::vector<Word> words_ = std::vector<Word>(1);  // by cell
};

}  // namespace retread
