#include "common/temporary_folder.h"

#include <cstdlib>
#include <filesystem>

#include "common/user_error.h"

namespace retread {

TemporaryFolder::TemporaryFolder(const std::string& parent) {
  const char* variable = std::getenv("TMPDIR");
  const std::string place = !parent.empty()                            ? parent
                            : variable != nullptr && *variable != '\0' ? variable
                                                                       : "/tmp";
  path_ = std::filesystem::absolute(place) / "retread-XXXXXX";
  if (mkdtemp(path_.data()) == nullptr) throw_errno("create a folder in", place);
}

TemporaryFolder::~TemporaryFolder() {
  std::error_code ignored;
  std::filesystem::remove_all(path_, ignored);
}

}  // namespace retread
