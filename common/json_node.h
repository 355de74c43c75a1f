// Reads JSON that people may have edited. Every failure is a UserError that says where the text is wrong.
#pragma once

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <boost/json/value.hpp>
#include <charconv>
#include <optional>
#include <span>
#include <vector>

#include "common/user_error.h"

namespace retread {

// Accepts comments and trailing commas. `first_line` is the number of the text's first line in its file.
boost::json::value parse_json(std::string_view text, std::size_t first_line = 1);

// A value within a document, which error messages show the way to.
class JsonNode {
 public:
  explicit JsonNode(const boost::json::value& document) : JsonNode(document, document) {}

  [[noreturn]] void reject(std::string_view problem) const;

  [[nodiscard]] std::optional<JsonNode> find(std::string_view key) const {
    const boost::json::value* member = object().if_contains(key);
    if (member == nullptr) return std::nullopt;
    return JsonNode(*member, document_);
  }
  JsonNode operator[](std::string_view key) const {
    const std::optional<JsonNode> member = find(key);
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
  [[nodiscard]] std::vector<JsonNode> list(std::string_view key) const {
    std::vector<JsonNode> items;
    const std::optional<JsonNode> member = find(key);
    if (!member) return items;
    if (!member->value_.is_array()) member->reject("is not a list");
    items.reserve(member->value_.get_array().size());
    for (const boost::json::value& item : member->value_.get_array()) items.push_back({item, document_});
    return items;
  }

  [[nodiscard]] std::string text() const {
    if (!value_.is_string()) reject("is not a string");
    return std::string(value_.get_string());
  }
  // Empty if the key is absent.
  [[nodiscard]] std::string text_at(std::string_view key) const {
    const std::optional<JsonNode> member = find(key);
    return member ? member->text() : "";
  }
  // The value's index among `names`.
  template <typename Enum>
  [[nodiscard]] Enum one_of(std::span<const std::string_view> names) const {
    const auto found = std::ranges::find(names, text());
    if (found == names.end()) reject(fmt::format("(\"{}\") is none of: {}", text(), fmt::join(names, ", ")));
    return static_cast<Enum>(found - names.begin());
  }
  [[nodiscard]] double amount() const {
    boost::system::error_code error;
    const auto amount = value_.to_number<double>(error);
    if (error || !(amount >= 0 && amount < 1e18)) reject("is not a number of zero or more");
    return amount;
  }
  [[nodiscard]] bool flag() const {
    if (!value_.is_bool()) reject("is neither true nor false");
    return value_.get_bool();
  }
  [[nodiscard]] std::int64_t number(std::int64_t least, std::int64_t most) const {
    boost::system::error_code error;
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
  JsonNode(const boost::json::value& value, const boost::json::value& document)
      : value_(value), document_(document) {}

  [[nodiscard]] const boost::json::object& object() const {
    if (!value_.is_object()) reject("is not an object");
    return value_.get_object();
  }

  const boost::json::value& value_;
  const boost::json::value& document_;
};

}  // namespace retread
