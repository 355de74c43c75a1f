#include "replayer/debug/destination.h"

#include <fmt/core.h>

#include <charconv>

#include "common/messages.h"

namespace retread {
namespace {

template <typename Number>
bool take_number(std::string_view& text, Number& number) {
  const bool is_hexadecimal = text.starts_with("0x");
  const auto [end, error] =
      std::from_chars(text.begin() + (is_hexadecimal ? 2 : 0), text.end(), number, is_hexadecimal ? 16 : 10);
  text = {end, text.end()};
  return error == std::errc();
}

bool take(std::string_view& text, char mark) {
  if (!text.starts_with(mark)) return false;
  text.remove_prefix(1);
  return true;
}

bool take_thread(std::string_view& text, ThreadId& thread, char separator) {
  std::uint32_t number = 0;
  if (!take_number(text, number) || !take(text, separator)) return false;
  thread = ThreadId{number};
  return true;
}

}  // namespace

std::optional<Destination> Destination::parse(std::string_view text) {
  Destination destination;
  if (!take_thread(text, destination.thread, ':') || !take_number(text, destination.event))
    return std::nullopt;
  if (text.empty()) return destination;
  Access access{};
  if (!take(text, '/') || !take_thread(text, access.thread, '@')) return std::nullopt;
  access.module = text.substr(0, text.rfind('+'));
  text.remove_prefix(access.module.size());
  if (!take(text, '+') || !take_number(text, access.offset)) return std::nullopt;
  if (take(text, '=') && !take_number(text, access.address)) return std::nullopt;
  destination.access = std::move(access);
  return text.empty() ? std::optional(destination) : std::nullopt;
}

std::string Destination::text() const {
  std::string text = fmt::format("{}:{}", number_of(thread), event);
  if (access) text += fmt::format("/{}@{}+{:#x}", number_of(access->thread), access->module, access->offset);
  if (access && access->address != 0) text += fmt::format("={:#x}", access->address);
  return text;
}

std::string Destination::command(const std::string& folder, std::uint32_t process) const {
  return fmt::format("retread replay --gdb --stop-at {}{} {}", shell_words(std::array{text()}),
                     process == 0 ? "" : fmt::format(" --process {}", process),
                     shell_words(std::array{folder}));
}

}  // namespace retread
