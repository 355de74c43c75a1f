// Makes sure that constraints are used only with the builds that they were learned from. A site is an offset,
// which means nothing in another build.
#pragma once

#include <optional>
#include <string>

#include "common/user_error.h"
#include "constraints/file/constraints.h"
#include "runtime/session.h"
#include "supervisor/launch/program.h"

namespace retread {

// Throws a UserError unless they were learned from this build of the program.
Constraints load_constraints_for(const Program& program, const std::string& file);

// Whether the program is of the kind that starts the real one: a script, a shell, `env`, `make`...
bool may_be_launcher(const Program& program);

class BuildCheck {
 public:
  BuildCheck(std::string file, const Constraints& constraints)
      : file_(std::move(file)), constraints_(constraints) {}

  // Before the start: throws a UserError if the program, or a file that it will need, has been rebuilt.
  // Returns whether the constraints may concern the program at all.
  [[nodiscard]] bool check(const Program& program) const;
  // During the run: the error to raise if the module is another build of a constrained one.
  [[nodiscard]] std::optional<UserError> mismatch(const ModuleNotice& notice) const;

 private:
  [[nodiscard]] UserError changed(const std::string& path, const BuildId& learned,
                                  const std::string& now) const;
  void check_file(const std::string& path, const BuildId& learned) const;

  std::string file_;
  const Constraints& constraints_;
};

}  // namespace retread
