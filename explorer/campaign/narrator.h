// Puts sites and operations into the words of the source.
#pragma once

#include "explorer/campaign/runner.h"
#include "supervisor/symbols/stack.h"

namespace retread::explorer {

class Narrator {
 public:
  explicit Narrator(const Modules& modules) : modules_(modules) {}

  // With a frame for each inlined call. Empty if the module is unknown.
  source::Stack frames_at(SiteKey site);
  // "two_variables.c:10 in append". Within the language's own library, it is the user's line that led there.
  std::string locate(SiteKey site, std::span<const SiteKey> callers = {});
  // The name of a global or static variable, or nothing.
  std::string variable_at(Address address);
  // "the write of `length` at two_variables.c:10 in append".
  std::string describe(const Operation& operation, const Trace& trace);

 private:
  const Modules& modules_;
  Symbols symbols_;
};

}  // namespace retread::explorer
