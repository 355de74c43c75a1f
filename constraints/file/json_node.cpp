#include "constraints/file/json_node.h"

#include <boost/json/monotonic_resource.hpp>
#include <boost/json/stream_parser.hpp>

namespace retread {

boost::json::value parse_json(std::string_view text, std::size_t first_line) {
  if (text.find_first_not_of(" \t\r\n") == std::string::npos) throw UserError("it is empty");
  boost::json::parse_options options;
  options.allow_comments = true;
  options.allow_trailing_commas = true;
  boost::json::stream_parser parser({}, options);
  parser.reset(boost::json::make_shared_resource<boost::json::monotonic_resource>());
  boost::json::error_code error;
  const std::size_t used = parser.write(text.data(), text.size(), error);
  if (!error) parser.finish(error);
  if (!error) return parser.release();
  const auto line =
      std::count(text.begin(), text.begin() + static_cast<std::ptrdiff_t>(used), '\n') + first_line;
  throw UserError(fmt::format("it is not valid JSON (line {}: {})", line, error.message()));
}

}  // namespace retread
