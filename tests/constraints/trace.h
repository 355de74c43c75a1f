// Lets a test type a trace for the learner, with names for its sites.
#pragma once

#include <gmock/gmock.h>

#include <map>
#include <string>

#include "constraints/learning/in_process/learner.h"

namespace retread::test {

class LearnerTrace : public testing::Test {
 protected:
  using Names = std::vector<std::string>;

  static constexpr ThreadId t1{2};
  static constexpr ThreadId t2{3};
  static constexpr ThreadId t3{4};
  static constexpr Address a = 0x1000;
  static constexpr Address b = 0x1010;
  static constexpr Address c = 0x1020;
  static constexpr Address mutex = 0x1040;
  static constexpr Address stack = 0x9000;

  LearnerTrace() {
    learner.thread_started(ThreadId::none, ThreadId::main);
    for (const ThreadId thread : {t1, t2, t3}) learner.thread_started(ThreadId::main, thread);
  }

  // Sites lie in the code in the order of their first mention. A loop's body holds all that follow it.
  SiteId site(const std::string& name) {
    if (!ids_.contains(name)) ids_[name] = learner.sites().add(0x100 + ids_.size(), 0, 0x100);
    return ids_[name];
  }
  void read(ThreadId thread, const std::string& name, Address address, std::size_t size = 4) {
    learner.access(thread, site(name), address, size, AccessKind::read);
  }
  void write(ThreadId thread, const std::string& name, Address address, std::size_t size = 4) {
    learner.access(thread, site(name), address, size, AccessKind::write);
  }

  Names pset(const std::string& name) {
    Names names;
    for (const auto& [other, id] : ids_) {
      if (std::ranges::count(learner.sites()[site(name)].predecessors, id) != 0) names.push_back(other);
    }
    return names;
  }
  // In alphabetical order.
  Names with(Trait trait) {
    Names names;
    for (const auto& [name, id] : ids_) {
      if (learner.sites()[id].has(trait)) names.push_back(name);
    }
    return names;
  }

  Learner learner;

 private:
  std::map<std::string, SiteId> ids_;
};

}  // namespace retread::test
