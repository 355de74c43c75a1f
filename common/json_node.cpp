#include "common/json_node.h"

#include <boost/json/monotonic_resource.hpp>
#include <boost/json/stream_parser.hpp>

#include "common/memory_limit.h"

namespace retread {
namespace {

// As in ".sites[3].size". Nothing if `wanted` is not within `from`.
// NOLINTNEXTLINE(misc-no-recursion): the parser limits the depth
std::optional<std::string> way_to(const boost::json::value& wanted, const boost::json::value& from) {
  if (&from == &wanted) return "";
  if (const boost::json::object* members = from.if_object()) {
    for (const auto& member : *members) {
      if (const auto rest = way_to(wanted, member.value())) return "." + std::string(member.key()) + *rest;
    }
  } else if (const boost::json::array* items = from.if_array()) {
    for (std::size_t index = 0; index < items->size(); ++index) {
      if (const auto rest = way_to(wanted, (*items)[index])) return fmt::format("[{}]{}", index, *rest);
    }
  }
  return std::nullopt;
}

// The parser's own count of the bytes that it took is wild after a slash that begins no comment.
std::size_t sound_lines(std::string_view text, const boost::json::parse_options& options) {
  boost::json::stream_parser parser({}, options);
  boost::system::error_code error;
  std::size_t lines = 0;
  for (std::size_t end = 0; (end = text.find('\n')) != std::string_view::npos; ++lines) {
    parser.write(text.data(), end + 1, error);
    if (error) break;
    text.remove_prefix(end + 1);
  }
  return lines;
}

}  // namespace

void JsonNode::reject(std::string_view problem) const {
  const std::string way = way_to(value_, document_).value_or("");
  throw UserError(fmt::format("{} {}", way.empty() ? "it" : way.substr(1), problem));
}

boost::json::value parse_json(std::string_view text, std::size_t first_line) {
  if (text.find_first_not_of(" \t\r\n") == std::string::npos) throw UserError("it is empty");
  require_memory_for_json(text);
  boost::json::parse_options options;
  options.allow_comments = true;
  options.allow_trailing_commas = true;
  boost::json::stream_parser parser({}, options);
  parser.reset(boost::json::make_shared_resource<boost::json::monotonic_resource>());
  boost::system::error_code error;
  parser.write(text.data(), text.size(), error);
  if (!error) parser.finish(error);
  if (!error) return parser.release();
  throw UserError(fmt::format("it is not valid JSON (line {}: {})", first_line + sound_lines(text, options),
                              error.message()));
}

}  // namespace retread
