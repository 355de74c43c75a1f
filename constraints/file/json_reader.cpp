#include <fmt/core.h>
#include <iconv.h>

#include <boost/json.hpp>
#include <charconv>

#include "common/user_error.h"
#include "constraints/file/json_format.h"

namespace retread {
namespace {

namespace json = boost::json;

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

std::string as_utf8(std::string_view bytes) {
  using namespace std::string_view_literals;
  if (bytes.starts_with("\xef\xbb\xbf")) return std::string(bytes.substr(3));
  if (bytes.starts_with("\xff\xfe") || bytes.starts_with("\xfe\xff")) return from_encoding("UTF-16", bytes);
  if (bytes.starts_with("{\0"sv)) return from_encoding("UTF-16LE", bytes);
  if (bytes.starts_with("\0{"sv)) return from_encoding("UTF-16BE", bytes);
  return std::string(bytes);
}

json::value parse_json(const std::string& text) {
  if (text.find_first_not_of(" \t\r\n") == std::string::npos) throw UserError("it is empty");
  json::parse_options options;
  options.allow_comments = true;
  options.allow_trailing_commas = true;
  json::stream_parser parser({}, options);
  json::error_code error;
  const std::size_t used = parser.write(text, error);
  if (!error) parser.finish(error);
  if (!error) return parser.release();
  const auto line = std::count(text.begin(), text.begin() + static_cast<std::ptrdiff_t>(used), '\n') + 1;
  throw UserError(fmt::format("it is not valid JSON (line {}: {})", line, error.message()));
}

// A value, and the way to it for error messages.
class Node {
 public:
  Node(const json::value& value, std::string place) : value_(value), place_(std::move(place)) {}

  [[noreturn]] void reject(std::string_view problem) const {
    throw UserError(fmt::format("{} {}", place_.empty() ? "it" : place_, problem));
  }

  [[nodiscard]] std::optional<Node> find(std::string_view key) const {
    const json::value* member = object().if_contains(key);
    if (member == nullptr) return std::nullopt;
    return Node(*member, place_.empty() ? std::string(key) : fmt::format("{}.{}", place_, key));
  }
  Node operator[](std::string_view key) const {
    const std::optional<Node> member = find(key);
    if (!member) reject(fmt::format("has no \"{}\"", key));
    return *member;
  }
  // A misspelled key would otherwise drop a constraint without a word.
  void allow_only(std::initializer_list<std::string_view> keys) const {
    for (const auto& member : object()) {
      const std::string_view key = member.key();
      if (std::ranges::find(keys, key) == keys.end()) reject(fmt::format("has an unknown key \"{}\"", key));
    }
  }
  // An absent list is empty.
  [[nodiscard]] std::vector<Node> list(std::string_view key) const {
    std::vector<Node> items;
    const std::optional<Node> member = find(key);
    if (!member) return items;
    if (!member->value_.is_array()) member->reject("is not a list");
    for (const json::value& item : member->value_.get_array()) {
      items.emplace_back(item, fmt::format("{}[{}]", member->place_, items.size()));
    }
    return items;
  }

  [[nodiscard]] std::string text() const {
    if (!value_.is_string()) reject("is not a string");
    return std::string(value_.get_string());
  }
  [[nodiscard]] bool flag() const {
    if (!value_.is_bool()) reject("is neither true nor false");
    return value_.get_bool();
  }
  [[nodiscard]] std::int64_t number(std::int64_t least, std::int64_t most) const {
    json::error_code error;
    const auto number = value_.to_number<std::int64_t>(error);
    if (error || number < least || number > most)
      reject(fmt::format("is not a whole number from {} to {}", least, most));
    return number;
  }
  [[nodiscard]] std::uint64_t hexadecimal(std::string_view digits) const {
    std::uint64_t number = 0;
    const auto [end, error] = std::from_chars(digits.begin(), digits.end(), number, 16);
    if (error != std::errc() || end != digits.end())
      reject(fmt::format("(\"{}\") is not hexadecimal", text()));
    return number;
  }

 private:
  [[nodiscard]] const json::object& object() const {
    if (!value_.is_object()) reject("is not an object");
    return value_.get_object();
  }

  const json::value& value_;
  std::string place_;
};

BuildId read_build_id(const Node& node) {
  const std::string digits = node.text();
  BuildId id;
  if (digits.empty() || digits.size() % 2 != 0 || digits.size() / 2 > id.bytes.size())
    node.reject("is no build id");
  for (std::size_t at = 0; at < digits.size(); at += 2) {
    id.bytes[id.size++] = static_cast<std::uint8_t>(node.hexadecimal(std::string_view(digits).substr(at, 2)));
  }
  return id;
}

Trait read_trait(const Node& node) {
  const auto* known = std::ranges::find(trait_names, node.text(), &TraitName::name);
  if (known == trait_names.end()) node.reject(fmt::format("(\"{}\") is not a trait", node.text()));
  return known->trait;
}

FrameRule read_frame(const Node& node) {
  node.allow_only({"base", "offset", "saved_rbp"});
  const std::string base = node["base"].text();
  if (base != "rsp" && base != "rbp") node["base"].reject("is neither rsp nor rbp");
  return {base == "rsp" ? FrameRule::Base::sp : FrameRule::Base::bp,
          static_cast<std::int32_t>(node["offset"].number(0, INT32_MAX)),
          static_cast<std::int32_t>(node["saved_rbp"].number(INT32_MIN, 0))};
}

class Reader {
 public:
  Constraints read(const Node& root) {
    root.allow_only({"format", "version", "stall_limit_ms", "modules", "sites"});
    if (const auto limit = root.find("stall_limit_ms")) {
      constraints_.stall_limit =
          std::chrono::milliseconds(limit->number(0, Constraints::longest_stall_limit.count()));
    }
    for (const char* key : {"modules", "sites"}) root[key];
    for (const Node& module : root.list("modules")) read_module(module);
    for (const Node& site : root.list("sites")) read_site(site);
    return std::move(constraints_);
  }

 private:
  void read_module(const Node& node) {
    node.allow_only({"name", "path", "build_id", "contents_hash", "program"});
    const BuildId id = read_build_id(node["build_id"]);
    if (!by_name_.emplace(node["name"].text(), id).second) node["name"].reject("is used twice");
    const Node hash = node["contents_hash"];
    constraints_.modules[id] = {node["path"].text(), hash.hexadecimal(hash.text()), node["program"].flag()};
  }

  [[nodiscard]] Site site_named(const Node& node) const {
    const std::string name = node.text();
    const std::size_t plus = name.rfind("+0x");
    if (plus == std::string::npos)
      node.reject(fmt::format("(\"{}\") is not of the form MODULE+0xOFFSET", name));
    const auto module = by_name_.find(name.substr(0, plus));
    if (module == by_name_.end())
      node.reject(fmt::format("(\"{}\") names a module that is not listed", name));
    return {module->second, node.hexadecimal(std::string_view(name).substr(plus + 3))};
  }

  void read_site(const Node& node) {
    node.allow_only({"site", "source", "function", "traits", "size", "executions", "predecessors", "follows",
                     "ahead", "frame"});
    SiteFacts facts;
    if (const auto source = node.find("source")) facts.source = source->text();
    if (const auto function = node.find("function")) facts.function = function->text();
    if (const auto size = node.find("size")) facts.size = size->number(0, longest_tracked_access);
    if (const auto executions = node.find("executions")) facts.executions = executions->number(0, INT64_MAX);
    if (const auto frame = node.find("frame")) facts.frame = read_frame(*frame);
    for (const Node& trait : node.list("traits")) facts.traits |= read_trait(trait);
    for (const Node& other : node.list("predecessors")) facts.predecessors.insert(site_named(other));
    for (const Node& other : node.list("follows")) facts.sources.insert(site_named(other));
    for (const Node& ahead : node.list("ahead")) {
      ahead.allow_only({"site", "distance", "certain"});
      facts.ahead[{site_named(ahead["site"]), ahead["distance"].number(INT64_MIN, INT64_MAX)}] =
          ahead["certain"].flag();
    }
    // A site that is listed twice, as after a merge of two branches, has the facts of both lines.
    Constraints line;
    line.sites.emplace(site_named(node["site"]), std::move(facts));
    constraints_.merge(line);
  }

  Constraints constraints_;
  std::map<std::string, BuildId> by_name_;
};

}  // namespace

Constraints parse_constraints(std::string_view bytes) {
  const json::value document = parse_json(as_utf8(bytes));
  const Node root(document, "");
  const std::optional<Node> format = document.is_object() ? root.find("format") : std::nullopt;
  if (!format || format->text() != constraints_format_name) {
    throw UserError("it is not a constraints file", "'retread learn' makes one");
  }
  const std::int64_t version = root["version"].number(1, INT64_MAX);
  if (version > constraints_format_version) {
    throw UserError(fmt::format("it has format version {}, and this retread reads version {}", version,
                                constraints_format_version),
                    "use a newer retread, or learn into a new file");
  }
  return Reader().read(root);
}

}  // namespace retread
