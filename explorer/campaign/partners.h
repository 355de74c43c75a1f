// What a campaign gets from the folders above this one.
#pragma once

#include <set>

#include "explorer/campaign/run.h"
#include "supervisor/symbols/stack.h"

namespace retread::explorer {

class RaceJudge {
 public:
  struct Race {
    std::set<std::string> lines;
    std::string summary;
  };

  virtual std::vector<Race> races_in(const Recording& recording) = 0;
  // In lines, with the stacks of the first use, death and allocation.
  virtual std::vector<std::string> misuses_in(const Recording& recording) = 0;
  virtual bool is_declared_atomic(AccessKind kind, const std::string& variable,
                                  const source::Stack& stack) = 0;

 protected:
  ~RaceJudge() = default;
};

// Learns from the passing runs that have shown something new.
class Student {
 public:
  virtual void learn(const Run& run) = 0;
  virtual void save(bool program_failed) = 0;

 protected:
  ~Student() = default;
};

}  // namespace retread::explorer
