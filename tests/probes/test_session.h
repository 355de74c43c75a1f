// A session file, as the retread program would make it.
#pragma once

#include <vector>

#include "events/probes/image.h"
#include "runtime/session.h"
#include "tests/support/workspace.h"

namespace retread::test {

inline constexpr Density syscalls_only{false, Density::Watch::none};
inline constexpr Density plain{true, Density::Watch::none};
inline constexpr Density sparse{true, Density::Watch::sparse};
inline constexpr Density dense{true, Density::Watch::dense};
inline constexpr Density with_shortcuts{true, Density::Watch::dense, false, true};

struct SessionOptions {
  Density density = plain;
  std::vector<SparseSite> sites{};
  std::string cache_folder = test_cache_folder();
  std::string tool = test_program("probes_scanner");
};

class TestSession {
 public:
  explicit TestSession(SessionOptions options);

  [[nodiscard]] const Session& get() const { return *reinterpret_cast<const Session*>(bytes_.data()); }
  [[nodiscard]] const std::string& path() const { return path_; }

 private:
  TempFolder folder_;
  std::string bytes_;
  std::string path_;
};

}  // namespace retread::test
