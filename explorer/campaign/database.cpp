#include "explorer/campaign/database.h"

#include <fcntl.h>
#include <fmt/format.h>
#include <fmt/ranges.h>
#include <unistd.h>

#include <boost/json.hpp>
#include <charconv>

#include "common/json_node.h"
#include "common/messages.h"
#include "common/shared_file.h"
#include "common/text_file.h"

namespace retread {
namespace explorer {
namespace {

namespace json = boost::json;

constexpr std::string_view database_format = "retread-coverage";
constexpr std::uint32_t database_version = 1;

[[noreturn]] void reject_value(const json::value& value, std::string_view expected) {
  constexpr std::size_t longest = 80;
  throw UserError(fmt::format("{} is not {}", json::serialize(value).substr(0, longest), expected));
}

// `size` is the number of items that it must have, if any.
const json::array& list_in(const json::value& value, std::optional<std::size_t> size = {}) {
  if (!value.is_array() || value.get_array().size() != size.value_or(value.get_array().size())) {
    reject_value(value, size ? "a list of " + counted(*size, "item") : "a list");
  }
  return value.get_array();
}

std::uint32_t number_in(const json::value& value, std::uint32_t least, std::uint32_t most) {
  if (!value.is_int64() || value.get_int64() < least || value.get_int64() > most) {
    reject_value(value, fmt::format("a number from {} to {}", least, most));
  }
  return static_cast<std::uint32_t>(value.get_int64());
}

template <typename Key>
Key key_in(const json::value& value) {
  const std::string_view digits = value.is_string() ? std::string_view(value.get_string()) : "";
  std::uint64_t key = 0;
  const auto [end, error] = std::from_chars(digits.begin(), digits.end(), key, 16);
  if (error != std::errc() || end != digits.end() || key == 0) reject_value(value, "a hexadecimal key");
  return static_cast<Key>(key);
}

IRoot iroot_in(const json::value& value) {
  const json::array& parts = list_in(value, 2);
  IRoot iroot{static_cast<std::uint8_t>(number_in(parts[0], 1, idioms.size()))};
  std::ranges::transform(list_in(parts[1], iroot.description().size), iroot.sites.begin(), key_in<SiteKey>);
  return iroot;
}

Coverage parse_database(std::string_view text) {
  const json::value root = parse_json(text);
  const auto member = [&root](std::string_view key) -> const json::value& {
    const json::value* found = root.is_object() ? root.get_object().if_contains(key) : nullptr;
    if (found == nullptr) throw UserError(fmt::format("it has no \"{}\"", key));
    return *found;
  };
  if (member("format") != json::value(database_format)) throw UserError("it is another kind of file");
  if (member("version") != json::value(database_version)) {
    throw UserError(fmt::format("it has version {}, and this retread reads version {}",
                                json::serialize(member("version")), database_version));
  }
  Coverage coverage;
  for (const json::value& item : list_in(member("modules"))) {
    const json::array& parts = list_in(item, 2);
    if (!parts[1].is_string()) reject_value(parts[1], "a path");
    coverage.modules[key_in<std::uint32_t>(parts[0])] = parts[1].get_string();
  }
  for (const json::value& item : list_in(member("shared_sites")))
    coverage.shared_sites.insert(key_in<SiteKey>(item));
  for (const json::value& item : list_in(member("dependences"))) {
    const json::array& parts = list_in(item, 2);
    coverage.dependences.insert({key_in<Place>(parts[0]), key_in<Place>(parts[1])});
  }
  for (const json::value& item : list_in(member("failed"))) {
    const json::array& parts = list_in(item, 2);
    coverage.failed[iroot_in(parts[0])] = number_in(parts[1], 1, UINT32_MAX);
  }
  for (const json::value& item : list_in(member("exposed"))) coverage.expose(iroot_in(item));
  for (const json::value& item : list_in(member("traps"))) {
    const json::array& parts = list_in(item, 3);
    coverage.traps[{key_in<SiteKey>(parts[0]), key_in<SiteKey>(parts[1])}] =
        number_in(parts[2], 0, Trap::certain);
  }
  return coverage;
}

template <typename Key>
std::string key_text(Key key) {
  return fmt::format("\"{:x}\"", static_cast<std::uint64_t>(key));
}

std::string iroot_text(const IRoot& iroot) {
  std::vector<std::string> sites;
  std::ranges::transform(std::span(iroot.sites).first(iroot.description().size), std::back_inserter(sites),
                         key_text<SiteKey>);
  return fmt::format("[{}, [{}]]", iroot.idiom, fmt::join(sites, ", "));
}

// One line for each entry.
std::string database_text(const Coverage& coverage) {
  std::string text =
      fmt::format("{{\n  \"format\": \"{}\",\n  \"version\": {}", database_format, database_version);
  const auto add = [&text](std::string_view key, const auto& entries, auto entry_text) {
    text += fmt::format(",\n  \"{}\": [", key);
    const char* separator = "\n    ";
    for (const auto& entry : entries)
      text.append(std::exchange(separator, ",\n    ")).append(entry_text(entry));
    text += entries.empty() ? "]" : "\n  ]";
  };
  add("modules", coverage.modules, [](const auto& module) {
    return fmt::format("[{}, {}]", key_text(module.first),
                       json::serialize(json::string(printable(module.second))));
  });
  add("shared_sites", coverage.shared_sites, key_text<SiteKey>);
  add("dependences", coverage.dependences,
      [](const auto& pair) { return fmt::format("[{}, {}]", key_text(pair.first), key_text(pair.second)); });
  add("exposed", coverage.exposed, iroot_text);
  add("failed", coverage.failed,
      [](const auto& entry) { return fmt::format("[{}, {}]", iroot_text(entry.first), entry.second); });
  add("traps", coverage.traps, [](const auto& trap) {
    return fmt::format("[{}, {}, {}]", key_text(trap.first[0]), key_text(trap.first[1]), trap.second);
  });
  return text + "\n}\n";
}

Coverage read_database(const std::string& path) {
  constexpr std::size_t largest_file = std::size_t{1} << 30U;
  const std::string text = read_text_file(path, largest_file);
  try {
    return trimmed(text).empty() ? Coverage{} : parse_database(text);
  } catch (const UserError& error) {
    throw UserError(error.what(), "restore the file, or name a new one")
        .within("cannot use the coverage database " + path);
  }
}

}  // namespace

Coverage load_database(const std::string& path) {
  require_replaceable(path);
  return access(path.c_str(), F_OK) != 0 && errno == ENOENT ? Coverage{} : read_database(path);
}

void extend_database(const std::string& path, const Coverage& coverage) {
  const File lock = lock_for_update(path);
  Coverage all = load_database(path);
  all.merge(coverage);
  // Chances decay.
  for (const auto& [sites, chance] : coverage.traps) all.traps[sites] = chance;
  replace_file(path, database_text(all));
}

}  // namespace explorer

bool is_coverage_database(const std::string& path) {
  std::string start(std::size_t{1} << 12U, '\0');
  const File file(open(path.c_str(), O_RDONLY | O_CLOEXEC | O_NONBLOCK));
  start.resize(std::max<ssize_t>(pread(file.get(), start.data(), start.size(), 0), 0));
  // This makes ASCII of the wide encodings, wherever the text is cut.
  std::erase(start, '\0');
  return start.find(fmt::format("\"{}\"", explorer::database_format)) != std::string::npos;
}

void merge_coverage_databases(const std::string& output, std::span<const std::string> inputs) {
  explorer::Coverage all = explorer::load_database(output);
  for (const std::string& input : inputs) all.merge(explorer::read_database(input));
  explorer::extend_database(output, all);
}

}  // namespace retread
