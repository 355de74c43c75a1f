#include "common/text_file.h"

#include <fmt/core.h>
#include <iconv.h>

#include <algorithm>

#include "common/files.h"
#include "common/user_error.h"

namespace retread {
namespace {

using namespace std::string_view_literals;

constexpr std::string_view byte_order_mark = "\xef\xbb\xbf";

// Null for UTF-8. Without a mark, the zero byte in the first character tells, which is ASCII in every format.
const char* wide_encoding_of(std::string_view bytes) {
  if (bytes.starts_with("\xff\xfe\0\0"sv) || bytes.starts_with("\0\0\xfe\xff"sv)) return "UTF-32";
  if (bytes.starts_with("\xff\xfe") || bytes.starts_with("\xfe\xff")) return "UTF-16";
  const auto is_text = [](char byte) { return byte >= ' ' || byte == '\t' || byte == '\n' || byte == '\r'; };
  if (bytes.size() < 4) return nullptr;
  if (is_text(bytes[0]) && bytes[1] == 0 && bytes[2] != 0) return "UTF-16LE";
  if (bytes[0] == 0 && is_text(bytes[1])) return "UTF-16BE";
  return nullptr;
}

std::string from_encoding(const char* encoding, std::string_view bytes) {
  iconv_t converter = iconv_open("UTF-8", encoding);
  if (reinterpret_cast<std::intptr_t>(converter) == -1) {
    throw UserError(fmt::format("it is in {}", encoding), "save it as UTF-8");
  }
  std::string input(bytes);
  std::string output(bytes.size() * 2, '\0');
  char* from = input.data();
  char* to = output.data();
  std::size_t unread = input.size();
  std::size_t room = output.size();
  iconv(converter, &from, &unread, &to, &room);
  iconv_close(converter);
  if (unread != 0) throw UserError(fmt::format("it is not valid {}", encoding), "save it as UTF-8");
  output.resize(output.size() - room);
  return output;
}

}  // namespace

std::string as_plain_text(std::string_view bytes) {
  const char* encoding = wide_encoding_of(bytes);
  std::string text = encoding != nullptr ? from_encoding(encoding, bytes) : std::string(bytes);
  const std::size_t first_change = std::min({text.find('\r'), text.find(byte_order_mark), text.size()});
  std::size_t kept = first_change;
  for (std::string_view rest = std::string_view(text).substr(first_change); !rest.empty();) {
    // Files that were joined have a mark in the middle.
    if ((kept == 0 || text[kept - 1] == '\n') && rest.starts_with(byte_order_mark)) {
      rest.remove_prefix(byte_order_mark.size());
      continue;
    }
    const char next = rest.front();
    rest.remove_prefix(rest.starts_with("\r\n") ? 2 : 1);
    text[kept++] = next == '\r' ? '\n' : next;
  }
  text.resize(kept);
  // DOS ends a file with Ctrl-Z.
  if (text.ends_with('\x1a')) text.pop_back();
  return text;
}

std::string read_text_file(const std::string& path, std::size_t size_limit) {
  const std::string bytes = read_file(path, size_limit);
  try {
    return as_plain_text(bytes);
  } catch (const UserError& error) {
    throw error.within("cannot read " + path);
  }
}

std::string_view trimmed(std::string_view text) {
  for (std::size_t before = 0; std::exchange(before, text.size()) != text.size();) {
    for (const std::string_view blank : {" "sv, "\t"sv, "\n"sv, "\r"sv, "\xc2\xa0"sv}) {
      if (text.starts_with(blank)) text.remove_prefix(blank.size());
      if (text.ends_with(blank)) text.remove_suffix(blank.size());
    }
  }
  return text;
}

std::string_view take_line(std::string_view& text) {
  const std::string_view line = text.substr(0, text.find('\n'));
  text.remove_prefix(std::min(line.size() + 1, text.size()));
  return trimmed(line);
}

}  // namespace retread
