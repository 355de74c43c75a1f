#include "common/text_file.h"

#include <fmt/core.h>
#include <iconv.h>
#include <unistd.h>

#include <algorithm>

#include "common/files.h"
#include "common/memory_limit.h"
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
  require_memory(3 * bytes.size());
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

std::string with_plain_lines(std::string text) {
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

}  // namespace

std::string as_plain_text(std::string_view bytes) {
  const char* encoding = wide_encoding_of(bytes);
  return with_plain_lines(encoding != nullptr ? from_encoding(encoding, bytes) : std::string(bytes));
}

std::string read_text_file(const std::string& path, std::size_t size_limit) {
  const std::string bytes = read_file(path, size_limit);
  try {
    return as_plain_text(bytes);
  } catch (const UserError& error) {
    throw error.within("cannot read " + path);
  }
}

void for_each_line(const std::string& path, const std::function<void(std::string_view, std::size_t)>& take) {
  constexpr std::size_t longest_line = 16U << 20U;
  std::size_t number = 0;
  const auto take_all = [&](std::string_view lines) {
    while (!lines.empty()) take(take_line(lines), ++number);
  };
  const File file = open_regular_file(path);
  std::string block(1U << 16U, '\0');
  std::string begun;  // the line that the last block ended in
  for (char last = 0;;) {
    const ssize_t count = TEMP_FAILURE_RETRY(read(file.get(), block.data(), block.size()));
    if (count < 0) throw_errno("read", path);
    if (count == 0) return take_all(with_plain_lines(std::move(begun)));
    std::string_view bytes(block.data(), count);
    if (number == 0 && begun.empty() && wide_encoding_of(bytes) != nullptr)
      return take_all(read_text_file(path, SIZE_MAX));
    if (std::exchange(last, bytes.back()) == '\r' && bytes.front() == '\n') bytes.remove_prefix(1);
    const auto is_line_end = [](char byte) { return byte == '\n' || byte == '\r'; };
    if (const auto end = std::find_if(bytes.rbegin(), bytes.rend(), is_line_end); end != bytes.rend()) {
      take_all(with_plain_lines(std::move(begun.append(bytes.begin(), end.base()))));
      begun.assign(end.base(), bytes.end());
    } else if (begun.size() < longest_line) {
      begun += bytes;
    }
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
