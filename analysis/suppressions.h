// ThreadSanitizer's suppression files.
#pragma once

#include "analysis/report/report.h"

namespace retread::analysis {

// A pattern matches anywhere in the text, unless it begins with `^` or ends with `$`. `*` matches anything.
bool matches_pattern(std::string_view pattern, std::string_view text);

class Suppressions {
 public:
  // Takes plain text. Throws a UserError that gives `name` and the line.
  void add(std::string_view text, const std::string& name);

  [[nodiscard]] bool cover(const Report& report) const;

 private:
  struct Rule {
    std::string type;
    std::string pattern;
  };

  std::vector<Rule> rules_;
};

}  // namespace retread::analysis
