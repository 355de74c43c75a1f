// Which functions must not run beside each other. docs/explore.md describes the file.
#pragma once

#include <map>
#include <string>
#include <vector>

#include "explorer/in_process/plan.h"

namespace retread::explorer {

class Contract {
 public:
  struct Call : UnsafeCall {
    std::string function;
  };

  Contract() = default;
  // Throws a UserError that names the line.
  explicit Contract(const std::string& path);

  // The direct calls of such functions in these ELF files, given by digest. Sorted by site. Warns about a
  // rule that matches none.
  [[nodiscard]] std::vector<Call> calls_in(const std::map<std::uint32_t, std::string>& modules) const;

 private:
  struct Rule {
    bool writes;
    std::uint32_t state;
    std::string pattern;
  };

  [[nodiscard]] const Rule* rule_for(const std::string& function) const;
  void find_calls(std::uint32_t digest, const std::string& path, std::vector<Call>& calls) const;

  std::vector<Rule> rules_;
};

}  // namespace retread::explorer
