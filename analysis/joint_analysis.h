// Finds what lies between processes, in the deeds that their analyses have relayed.
//
// It is one more Analysis, to which the threads of all processes belong. Each of its sites is a whole stack.
#pragma once

#include <functional>
#include <map>

#include "analysis/in_process/analysis.h"
#include "analysis/in_process/messages.h"

namespace retread::analysis {

class JointAnalysis final : private Host {
 public:
  // Findings go to `post` as from a process.
  JointAnalysis(Orders orders, std::function<void(const Note&)> post);

  void add_place(const Note& place);
  void add(const RelayedDeed& relayed);

 private:
  struct Actor {
    std::uint32_t process = 0;
    ThreadId thread = ThreadId::none;
    std::uint64_t event = 0;
  };

  void found(const Finding& finding) override;
  // Each process learns what there is to learn about its instructions.
  SiteNames names_of(SiteId /*site*/) override { return {}; }
  void memorise(Memo /*memo*/) override {}
  std::uint64_t recall(std::uint64_t /*key*/) override { return 0; }

  ThreadId new_thread(std::uint32_t process, ThreadId own);
  ThreadId thread_of(std::uint32_t process, ThreadId own);
  [[nodiscard]] Note note_on(Note::Role role, ThreadId thread, Address name, SiteId site) const;

  std::function<void(const Note&)> post_;
  Analysis analysis_;
  std::vector<Actor> actors_ = std::vector<Actor>(1);  // by the threads' numbers here
  FlatMap<ThreadId> threads_;
  std::vector<std::vector<Spot>> stacks_{1};    // by site
  FlatMap<SiteId> sites_;                       // by place
  std::map<std::uint64_t, unsigned> findings_;  // by their instructions
};

}  // namespace retread::analysis
