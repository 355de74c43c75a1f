#include "constraints/log/log_entry.h"

#include <xxhash.h>

#include "common/json_node.h"
#include "common/text_file.h"
#include "constraints/file/json_format.h"
#include "recorder/recording/module_identity.h"

namespace retread {
namespace {

constexpr int log_format_version = 1;

constexpr std::array<std::pair<std::string_view, std::string LoggedPlace::*>, 8> place_keys{
    {{"site", &LoggedPlace::site},
     {"build_id", &LoggedPlace::build_id},
     {"access", &LoggedPlace::access},
     {"source", &LoggedPlace::source},
     {"function", &LoggedPlace::function},
     {"path", &LoggedPlace::path},
     {"variable", &LoggedPlace::variable},
     {"declared", &LoggedPlace::declared}}};

std::string place_json(const LoggedPlace& place) {
  std::vector<std::string> members;
  for (const auto& [key, member] : place_keys) {
    if (!(place.*member).empty())
      members.push_back(fmt::format(R"("{}": {})", key, json_string(place.*member)));
  }
  return fmt::format("{{{}}}", fmt::join(members, ", "));
}

LoggedPlace read_place(const JsonNode& node) {
  LoggedPlace place;
  for (const auto& [key, member] : place_keys) place.*member = node.text_at(key);
  return place;
}

LogEntry read_entry(const JsonNode& node) {
  if (const std::int64_t version = node["version"].number(1, INT64_MAX); version > log_format_version) {
    node.reject(
        fmt::format("has format version {}, and this retread reads version {}", version, log_format_version));
  }
  const auto number = [&](std::string_view key, std::int64_t most) {
    const std::optional<JsonNode> member = node.find(key);
    return member ? member->number(0, most) : 0;
  };
  const auto place = [&](std::string_view key) {
    const std::optional<JsonNode> member = node.find(key);
    return member ? std::optional(read_place(*member)) : std::nullopt;
  };
  // Sums over any number of lines then stay far from overflow.
  constexpr std::int64_t highest_count = std::int64_t{1} << 44U;
  LogEntry entry{.time = node.text_at("time"),
                 .host = node.text_at("host"),
                 .run = node.text_at("run"),
                 .outcome = node["outcome"].one_of<Outcome>(outcome_names),
                 .kind = node["kind"].one_of<ViolationKind>(violation_kind_names),
                 .count = static_cast<std::uint64_t>(node["count"].number(1, highest_count)),
                 .process = static_cast<int>(number("process", INT32_MAX)),
                 .thread = static_cast<ThreadId>(number("thread", UINT32_MAX)),
                 .other_thread = static_cast<ThreadId>(number("other_thread", UINT32_MAX)),
                 .site = place("site"),
                 .stalled_at = place("stalled_at"),
                 .other = place("other"),
                 .recording = node.text_at("recording"),
                 .evidence = node.text_at("evidence")};
  if (const std::optional<JsonNode> stall = node.find("stall_ms")) entry.stall_ms = stall->amount();
  for (const JsonNode& awaited : node.list("awaited")) entry.awaited.push_back(read_place(awaited));
  for (const JsonNode& frame : node.list("backtrace")) entry.backtrace.push_back(read_place(frame));
  return entry;
}

}  // namespace

LoggedPlace LoggedPlace::of(const Site& site, const Constraints& constraints) {
  const SiteFacts& facts = constraints.facts_of(site);
  return {.site = constraints.name_of(site),
          .build_id = build_id_text(site.module),
          .access = constraints.sites.contains(site) ? std::string(access_name(facts)) : "",
          .source = facts.source,
          .function = facts.function,
          .variable = facts.variable,
          .declared = facts.declared};
}

std::string LoggedPlace::identity() const {
  return build_id + site.substr(std::min(site.rfind('+'), site.size()));
}

std::string LogEntry::id() const {
  const std::string key =
      fmt::format("{} {} {}", name_of(kind), site ? site->identity() : "", other ? other->identity() : "");
  return fmt::format("{:010x}", XXH3_64bits(key.data(), key.size()) >> 24U);
}

std::string interleaving_members(const LogEntry& entry) {
  std::string text;
  const auto add_thread = [&](std::string_view key, ThreadId thread) {
    if (thread != ThreadId::none) text += fmt::format(R"(, "{}": {})", key, number_of(thread));
  };
  const auto add_place = [&](std::string_view key, const std::optional<LoggedPlace>& place) {
    if (place) text += fmt::format(R"(, "{}": {})", key, place_json(*place));
  };
  const auto add_places = [&](std::string_view key, const std::vector<LoggedPlace>& places) {
    std::vector<std::string> items;
    std::ranges::transform(places, std::back_inserter(items), place_json);
    if (!items.empty()) text += fmt::format(R"(, "{}": [{}])", key, fmt::join(items, ", "));
  };
  add_thread("thread", entry.thread);
  add_place("site", entry.site);
  add_place("stalled_at", entry.stalled_at);
  add_thread("other_thread", entry.other_thread);
  add_place("other", entry.other);
  add_places("awaited", entry.awaited);
  add_places("backtrace", entry.backtrace);
  if (!entry.recording.empty())
    text += fmt::format(R"(, "recording": {}, "evidence": {})", json_string(entry.recording),
                        json_string(entry.evidence));
  return text;
}

std::string to_json(const LogEntry& entry) {
  return fmt::format(
      R"({{"version": {}, "time": {}, "outcome": "{}", "kind": "{}", "count": {}, "process": {}{})"
      R"(, "id": "{}", "host": {}, "run": {}{}}})",
      log_format_version, json_string(entry.time), name_of(entry.outcome), name_of(entry.kind), entry.count,
      entry.process,
      entry.thread == ThreadId::none ? "" : fmt::format(R"(, "stall_ms": {:.3f})", entry.stall_ms),
      entry.id(), json_string(entry.host), json_string(entry.run), interleaving_members(entry));
}

SkippedLines read_log(const std::string& path, const std::function<void(LogEntry)>& take) {
  SkippedLines skipped;
  bool has_entry = false;
  for_each_line(path, [&](std::string_view line, std::size_t number) {
    if (line.empty()) return;
    try {
      take(read_entry(JsonNode(parse_json(line, number))));
      has_entry = true;
    } catch (const UserError& error) {
      if (skipped.count++ == 0) skipped.first = fmt::format("{}:{}: {}", path, number, error.what());
    }
  });
  if (!has_entry && skipped.count != 0) {
    throw UserError(fmt::format("{} holds no log entry ({})", path, skipped.first),
                    "give a file that 'retread protect --log' has written");
  }
  return skipped;
}

}  // namespace retread
