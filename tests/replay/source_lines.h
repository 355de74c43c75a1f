// Finds the lines of a test program that carry a mark such as "// line: crash".
#pragma once

#include <algorithm>
#include <stdexcept>

#include "tests/support/workspace.h"

namespace retread::test {

// "failures.c:20".
inline std::string marked_line(const std::string& mark, const std::string& file = "failures.c") {
  const std::string text = contents_of(source_path("tests/replay/programs/" + file));
  const std::size_t place = text.find("// line: " + mark + "\n");
  if (place == std::string::npos) throw std::invalid_argument(file + " has no line " + mark);
  return file + ":" + std::to_string(std::ranges::count(text.substr(0, place), '\n') + 1);
}

}  // namespace retread::test
