#include "common/messages.h"

#include <fmt/core.h>
#include <unistd.h>

#include <algorithm>
#include <cctype>
#include <cstdio>
#include <set>
#include <utility>

namespace retread {
namespace {

bool progress_is_shown = false;

// What erases it.
const char* take_progress_line() { return std::exchange(progress_is_shown, false) ? "\r\x1b[K" : ""; }

bool is_terminal(std::FILE* stream) {
  const char* kind = std::getenv("TERM");
  return isatty(fileno(stream)) != 0 && kind != nullptr && std::string_view(kind) != "dumb";
}

bool is_control(std::string_view character) {
  const auto first = static_cast<unsigned char>(character[0]);
  const bool c1_control = first == 0xc2 && static_cast<unsigned char>(character[1]) < 0xa0;
  return first < 0x20 || first == 0x7f || c1_control;
}

std::string spelled_out(char byte) {
  if (byte == '\n') return "\\n";
  if (byte == '\t') return "\\t";
  return fmt::format("\\x{:02x}", static_cast<unsigned char>(byte));
}

bool needs_no_quotes(unsigned char byte) {
  return std::isalnum(byte) != 0 ||
         std::string_view("%+,-./:=@_").find(static_cast<char>(byte)) != std::string_view::npos;
}

std::string shell_word(const std::string& word) {
  if (!word.empty() && std::ranges::all_of(word, needs_no_quotes)) return word;
  std::string quoted = "'";
  for (const char character : printable(word)) {
    quoted += character == '\'' ? std::string("'\\''") : std::string(1, character);
  }
  return quoted + "'";
}

}  // namespace

std::size_t utf8_character_length(std::string_view text) {
  if (text.empty()) return 0;
  const auto first = static_cast<unsigned char>(text[0]);
  if (first < 0x80) return 1;
  if (first < 0xc2 || first > 0xf4) return 0;
  const std::size_t length = first < 0xe0 ? 2 : first < 0xf0 ? 3 : 4;
  if (text.size() < length) return 0;
  char32_t code = first & (0x7fU >> length);
  for (const unsigned char byte : text.substr(1, length - 1)) {
    if ((byte & 0xc0U) != 0x80) return 0;
    code = code << 6U | (byte & 0x3fU);
  }
  const bool overlong = (length == 3 && code < 0x800) || (length == 4 && code < 0x10000);
  const bool surrogate = code >= 0xd800 && code <= 0xdfff;
  return overlong || surrogate || code > 0x10ffff ? 0 : length;
}

std::string printable(std::string_view text) {
  std::string result;
  while (!text.empty()) {
    const std::size_t length = utf8_character_length(text);
    const bool shown = length != 0 && !is_control(text);
    result += shown ? std::string(text.substr(0, length)) : spelled_out(text[0]);
    text.remove_prefix(shown ? length : 1);
  }
  return result;
}

std::string shell_words(std::span<const std::string> words) {
  std::string line;
  for (const std::string& word : words) line += (line.empty() ? "" : " ") + shell_word(word);
  return line;
}

std::string counted(std::size_t count, std::string_view noun, std::string_view plural) {
  if (count == 1) return fmt::format("1 {}", noun);
  return plural.empty() ? fmt::format("{} {}s", count, noun) : fmt::format("{} {}", count, plural);
}

void say(std::string_view text) {
  // With stderr closed or full there is nobody left to tell.
  const std::string label = coloured(stderr, Colour::yellow, "retread:");
  static_cast<void>(
      std::fputs(fmt::format("{}{} {}\n", take_progress_line(), label, printable(text)).c_str(), stderr));
}

bool takes_colour(std::FILE* stream) {
  const char* refusal = std::getenv("NO_COLOR");
  return is_terminal(stream) && (refusal == nullptr || *refusal == '\0');
}

std::string coloured(std::FILE* stream, Colour colour, std::string_view text) {
  return takes_colour(stream) ? fmt::format("\x1b[{}m{}\x1b[m", static_cast<int>(colour), text)
                              : std::string(text);
}

Progress::~Progress() { static_cast<void>(std::fputs(take_progress_line(), stderr)); }

void Progress::update(std::string_view text) {
  const auto elapsed = std::chrono::floor<std::chrono::seconds>(std::chrono::steady_clock::now() - start_);
  if (elapsed.count() == 0) return;
  if (!is_terminal(stderr)) {
    if (elapsed < next_line_) return;
    next_line_ = elapsed + interval_;
    return say(fmt::format("{} ({} s)", text, elapsed.count()));
  }
  static_cast<void>(std::fputs(
      fmt::format("{}retread: {} ({} s)", take_progress_line(), printable(text), elapsed.count()).c_str(),
      stderr));
  progress_is_shown = true;
}

void warn_once(std::string_view text) {
  static std::set<std::string> given;
  if (given.emplace(text).second) say(fmt::format("warning: {}", text));
}

}  // namespace retread
