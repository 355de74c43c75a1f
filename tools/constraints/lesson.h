// Collects what the learner reports during one run.
#pragma once

#include "constraints/file/constraints.h"
#include "tools/constraints/build_check.h"
#include "tools/launch/shared_session.h"

namespace retread {

class Lesson {
 public:
  // Sets the session up to learn on top of `known`, which came from `file`.
  Lesson(SharedSession& session, const std::string& file, const Constraints& known);

  // Throws a UserError when the program loads another build of a constrained module.
  void note(const Message& message);
  // The facts, with their modules. `program` is listed even if it has no sites, unless it may be a launcher.
  // Throws a UserError if facts were lost on the way.
  Constraints finish(const Program& program);

 private:
  SharedSession& session_;
  BuildCheck check_;
  Constraints facts_;
  std::vector<ModuleNotice> loaded_;
  bool reported_ = false;
};

// Fills in source lines, function names and the wrappers' frame rules.
void annotate(Constraints& constraints);

// "+3 sites, +1 dependence, +0 cutpoints", or that there was none.
std::string describe_gain(const Constraints& before, const Constraints& after);

}  // namespace retread
