// Builds messages and paths without libc. The characters live in private memory, not on the stack.
#pragma once

#include <concepts>
#include <cstdint>
#include <string_view>
#include <vector>

namespace retread {

// A number to print in hexadecimal, with at least `width` digits and no prefix.
struct Hex {
  std::uint64_t value;
  int width = 1;
};

class Text {
 public:
  Text& operator<<(std::string_view text);
  Text& operator<<(Hex number);

  template <std::integral Integer>
  Text& operator<<(Integer number) {
    const auto bits = static_cast<std::uint64_t>(number);
    if constexpr (std::signed_integral<Integer>) {
      if (number < 0) return (*this << "-").append_number(-bits, 10, 1);
    }
    return append_number(bits, 10, 1);
  }

  [[nodiscard]] const char* c_str() const { return characters_.data(); }
  [[nodiscard]] std::string_view view() const { return {characters_.data(), characters_.size() - 1}; }

 private:
  Text& append_number(std::uint64_t number, unsigned base, int width);

  std::vector<char> characters_{'\0'};
};

}  // namespace retread
