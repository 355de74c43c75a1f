// Collects what the learner reports during one run.
#pragma once

#include "constraints/diagnosis/trace.h"
#include "constraints/file/constraints.h"
#include "tools/constraints/build_check.h"
#include "tools/launch/shared_session.h"

namespace retread {

class Lesson {
 public:
  // Sets the session up to learn on top of `known`, which came from `file`.
  Lesson(SharedSession& session, const std::string& file, const Constraints& known,
         const Inquiry& inquiry = {});

  // Throws a UserError when the program loads another build of a constrained module.
  void note(const Message& message);
  // The facts, with their modules. `program` is listed even if it has no sites, unless it may be a launcher.
  // Throws a UserError if facts were lost on the way.
  Constraints finish(const Program& program);
  // Of the last process to end that had threads, if the inquiry asked for one.
  [[nodiscard]] RunTrace trace() const;

 private:
  SharedSession& session_;
  BuildCheck check_;
  const Constraints& known_;
  Constraints facts_;
  std::vector<std::pair<int, std::vector<TraceStep>>> traces_;  // by process, in the order of their ends
  std::vector<ModuleNotice> loaded_;
  bool reported_ = false;
};

// "FILE holds 3 shared sites, ...".
std::string describe_contents(const std::string& file, const Constraints& constraints);

// "+3 sites, +1 dependence, +0 cutpoints", or that there was none.
std::string describe_gain(const Constraints& before, const Constraints& after);

}  // namespace retread
