// Recognises an instruction again: in another build, or where the compiler has copied it.
//
// A line number would move with every edit above it, and a line has several instructions. So an *anchor*
// gives the function's symbol, a hash of what the instructions of the site's source line do (the calls, the
// variables, and the widths and offsets of other accesses), which of the function's lines with that hash it
// is, and which of that line's instructions. If the line has changed, or the number of lines like it, the
// anchor is not found: a site is better lost than moved to the wrong place.
#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <vector>

namespace retread {

// A file that is missing or damaged is one about which nothing is known.
class AnchorMap {
 public:
  explicit AnchorMap(const std::string& path);
  ~AnchorMap();

  // Empty without symbols and line numbers.
  std::string anchor_of(std::uint64_t offset);
  std::optional<std::uint64_t> find(const std::string& anchor);

  struct Lookalikes {
    std::vector<std::uint64_t> offsets;
    bool name_a_variable = false;
  };
  // The other instructions of the function that make the same call, or the same kind of access.
  Lookalikes lookalikes_of(std::uint64_t offset);

  // Where the symbols of static data begin.
  [[nodiscard]] std::vector<std::uint64_t> variables() const;

 private:
  class Contents;
  std::unique_ptr<Contents> contents_;
};

}  // namespace retread
