#include "constraints/file/json_node.h"

#include <iconv.h>

#include <boost/json/stream_parser.hpp>

namespace retread {
namespace {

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

std::string as_utf8(std::string_view bytes) {
  using namespace std::string_view_literals;
  if (bytes.starts_with("\xef\xbb\xbf")) return std::string(bytes.substr(3));
  if (bytes.starts_with("\xff\xfe") || bytes.starts_with("\xfe\xff")) return from_encoding("UTF-16", bytes);
  if (bytes.starts_with("{\0"sv)) return from_encoding("UTF-16LE", bytes);
  if (bytes.starts_with("\0{"sv)) return from_encoding("UTF-16BE", bytes);
  return std::string(bytes);
}

boost::json::value parse_json(std::string_view text, std::size_t first_line) {
  if (text.find_first_not_of(" \t\r\n") == std::string::npos) throw UserError("it is empty");
  boost::json::parse_options options;
  options.allow_comments = true;
  options.allow_trailing_commas = true;
  boost::json::stream_parser parser({}, options);
  boost::json::error_code error;
  const std::size_t used = parser.write(text.data(), text.size(), error);
  if (!error) parser.finish(error);
  if (!error) return parser.release();
  const auto line =
      std::count(text.begin(), text.begin() + static_cast<std::ptrdiff_t>(used), '\n') + first_line;
  throw UserError(fmt::format("it is not valid JSON (line {}: {})", line, error.message()));
}

}  // namespace retread
