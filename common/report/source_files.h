// Finds the source text behind a file name and a line.
#pragma once

#include <map>
#include <string>
#include <vector>

namespace retread::report {

class SourceFiles {
 public:
  SourceFiles() = default;
  // Files under `folders` take precedence over the paths that the compiler recorded. Throws a UserError if
  // one is no folder.
  explicit SourceFiles(const std::vector<std::string>& folders);

  // Empty if the file is not to be had, or if several fit equally well. The name may come from another
  // machine's log, so only files that are named like source code are ever read.
  const std::vector<std::string>& lines_of(const std::string& file);

 private:
  [[nodiscard]] std::string locate(const std::string& file) const;

  std::multimap<std::string, std::string> by_file_name_;
  std::map<std::string, std::vector<std::string>> lines_;
};

}  // namespace retread::report
