// A fresh private folder, removed with all that it holds.
#pragma once

#include <string>
#include <string_view>

namespace retread {

class TemporaryFolder {
 public:
  // In $TMPDIR or /tmp, unless `parent` says otherwise. Throws a UserError.
  explicit TemporaryFolder(const std::string& parent = {});
  TemporaryFolder(const TemporaryFolder&) = delete;
  TemporaryFolder& operator=(const TemporaryFolder&) = delete;
  ~TemporaryFolder();

  [[nodiscard]] const std::string& path() const { return path_; }
  std::string operator/(std::string_view name) const { return path_ + "/" + std::string(name); }

 private:
  std::string path_;
};

}  // namespace retread
