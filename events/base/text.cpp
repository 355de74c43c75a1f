#include "events/base/text.h"

#include <array>

namespace retread {

Text& Text::operator<<(std::string_view text) {
  characters_.insert(characters_.end() - 1, text.begin(), text.end());
  return *this;
}

Text& Text::operator<<(Hex number) { return append_number(number.value, 16, number.width); }

Text& Text::append_number(std::uint64_t number, unsigned base, int width) {
  std::array<char, 24> digits{};
  std::size_t first = digits.size();
  for (; first > 0 && (number != 0 || width > 0); number /= base, --width) {
    digits[--first] = "0123456789abcdef"[number % base];
  }
  return *this << std::string_view(digits.data() + first, digits.size() - first);
}

}  // namespace retread
