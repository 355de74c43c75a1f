#include "recorder/recording/manifest.h"

#include <fmt/core.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <xxhash.h>

#include <boost/algorithm/hex.hpp>
#include <boost/json.hpp>
#include <cstring>
#include <ctime>

#include "common/messages.h"
#include "common/text_file.h"
#include "common/user_error.h"
#include "recorder/in_process/format.h"

namespace retread {
namespace {

namespace json = boost::json;

constexpr const char* date_format = "%Y-%m-%dT%H:%M:%SZ";

std::string hash_text(std::uint64_t hash) { return fmt::format("{:016x}", hash); }

// Over the compact form, so that line ends and indentation do not count.
std::string checksum_of(const json::object& members) {
  const std::string text = json::serialize(members);
  return hash_text(XXH3_64bits(text.data(), text.size()));
}

json::value from_bytes(const std::string& bytes) {
  for (std::string_view rest = bytes; !rest.empty();) {
    const std::size_t length = utf8_character_length(rest);
    if (length == 0) return json::object{{"hex", boost::algorithm::hex_lower(bytes)}};
    rest.remove_prefix(length);
  }
  return json::string(bytes);
}

json::value from_module(const RecordedModule& module) {
  json::object entry{{"path", from_bytes(module.path)}, {"build_id", module.build_id}};
  if (module.contents_hash) entry["contents_hash"] = hash_text(*module.contents_hash);
  entry["is_program"] = module.is_program;
  return entry;
}

json::value from_sites(const NamedSites& sites) {
  return {{"build_id", sites.build_id}, {"offsets", json::value_from(sites.offsets)}};
}

template <typename T>
json::array from_list(const std::vector<T>& items, json::value (*convert)(const T&)) {
  json::array list;
  for (const T& item : items) list.push_back(convert(item));
  return list;
}

// One member, or one element of a list, to a line.
std::string lay_out(const json::object& members) {
  std::string text = "{";
  for (const auto& [key, value] : members) {
    text += fmt::format("{}\n  \"{}\": ", text.size() > 1 ? "," : "", std::string_view(key));
    const json::array* list = value.if_array();
    if (list == nullptr || list->empty()) {
      text += json::serialize(value);
      continue;
    }
    for (const json::value& item : *list) {
      text += (&item == list->begin() ? "[\n    " : ",\n    ") + json::serialize(item);
    }
    text += "\n  ]";
  }
  return text + "\n}\n";
}

std::string to_bytes(const json::value& value) {
  if (value.is_string()) return std::string(value.get_string());
  return boost::algorithm::unhex(std::string(value.at("hex").as_string()));
}

std::uint64_t to_hash(const json::value& value) { return std::stoull(to_bytes(value), nullptr, 16); }

RecordedModule to_module(const json::value& entry) {
  const json::value* hash = entry.as_object().if_contains("contents_hash");
  return {.path = to_bytes(entry.at("path")),
          .build_id = std::string(entry.at("build_id").as_string()),
          .contents_hash = hash != nullptr ? std::optional(to_hash(*hash)) : std::nullopt,
          .is_program = entry.at("is_program").as_bool()};
}

NamedSites to_sites(const json::value& entry) {
  return {std::string(entry.at("build_id").as_string()),
          json::value_to<std::vector<std::uint64_t>>(entry.at("offsets"))};
}

template <typename T>
std::vector<T> to_list(const json::value& list, T (*convert)(const json::value&)) {
  std::vector<T> items;
  for (const json::value& item : list.as_array()) items.push_back(convert(item));
  return items;
}

std::chrono::sys_seconds to_time(const json::value& value) {
  std::tm parts{};
  if (strptime(value.as_string().c_str(), date_format, &parts) == nullptr)
    throw std::invalid_argument("date");
  return std::chrono::sys_seconds(std::chrono::seconds(timegm(&parts)));
}

Manifest to_manifest(const json::object& members) {
  Manifest manifest;
  manifest.format_version = members.at("recording_format_version").to_number<std::uint32_t>();
  manifest.path = to_bytes(members.at("path"));
  manifest.arguments = to_list(members.at("arguments"), to_bytes);
  manifest.environment = to_list(members.at("environment"), to_bytes);
  manifest.working_folder = to_bytes(members.at("working_folder"));
  const json::value& stack_limit = members.at("stack_limit");
  manifest.stack_limit = stack_limit.is_null() ? RLIM_INFINITY : stack_limit.to_number<std::uint64_t>();
  manifest.serial = members.at("serial").as_bool();
  manifest.one_output_stream = members.at("one_output_stream").as_bool();
  manifest.started = to_time(members.at("started"));
  manifest.modules = to_list(members.at("modules"), to_module);
  manifest.warnings = to_list(members.at("warnings"), to_bytes);
  if (const json::value* shares = members.if_contains("shares_memory"))
    manifest.shares_memory = shares->as_bool();
  if (const json::value* turns = members.if_contains("in_turns")) manifest.in_turns = turns->as_bool();
  if (const json::value* list = members.if_contains("other_files"))
    manifest.other_files = to_list(*list, to_module);
  if (const json::value* list = members.if_contains("executed")) manifest.executed = to_list(*list, to_bytes);
  if (const json::value* list = members.if_contains("named_sites"))
    manifest.named_sites = to_list(*list, to_sites);
  if (const json::value* rate = members.if_contains("cycles_per_second"))
    manifest.cycles_per_second = rate->to_number<std::uint64_t>();
  if (const json::value* start = members.if_contains("checkpoint")) {
    manifest.checkpoint = {
        .number = start->at("number").to_number<std::uint64_t>(),
        .checksum = to_hash(start->at("checksum")),
        .position = {start->at("events_offset").to_number<std::uint64_t>(),
                     start->at("process").to_number<std::uint32_t>(),
                     start->at("earlier_processes").to_number<std::uint32_t>(),
                     json::value_to<std::array<std::uint32_t, 2>>(start->at("writes"))},
        .time = std::chrono::nanoseconds(start->at("nanoseconds").to_number<std::int64_t>()),
        .is_alone = start->as_object().contains("alone") && start->at("alone").as_bool()};
  }
  if (const json::value* ending = members.if_contains("ending")) {
    manifest.ending = {
        .exit_code = ending->at("exit_code").to_number<std::uint8_t>(),
        .signal = ending->at("signal").to_number<std::uint8_t>(),
        .duration = std::chrono::nanoseconds(ending->at("nanoseconds").to_number<std::int64_t>()),
        .recording_stopped = ending->at("recording_stopped").as_bool()};
  }
  if (const json::value* seal = members.if_contains("seal")) {
    manifest.seal = {.processes = seal->at("processes").to_number<std::uint32_t>(),
                     .events_size = seal->at("events_size").to_number<std::uint64_t>(),
                     .events_checksum = to_hash(seal->at("events_checksum"))};
  }
  return manifest;
}

UserError damaged(std::string_view cause) {
  return UserError(fmt::format("{} is damaged: {}", manifest_file_name, cause),
                   "fetch an intact copy of the recording, or record again");
}

void check_version(const json::object& members) {
  const json::value* version = members.if_contains("recording_format_version");
  if (version == nullptr || !version->is_int64()) throw damaged("it names no format version");
  if (version->get_int64() >= 1 && version->get_int64() <= recording_format_version) return;
  const bool newer = version->get_int64() > recording_format_version;
  throw UserError(fmt::format("it was made by {} retread (format version {}; this one reads 1 to {})",
                              newer ? "a newer" : "an older", version->get_int64(), recording_format_version),
                  "use the version of retread that recorded it");
}

}  // namespace

Ending Ending::from_wait_status(int status) {
  return WIFSIGNALED(status) ? Ending{.signal = WTERMSIG(status)} : Ending{.exit_code = WEXITSTATUS(status)};
}

std::string Ending::description() const {
  if (signal == 0) return fmt::format("exited with status {}", exit_code);
  const char* name = sigabbrev_np(signal);
  return name != nullptr ? fmt::format("killed by SIG{}", name) : fmt::format("killed by signal {}", signal);
}

std::string to_iso_8601(std::chrono::sys_seconds time) {
  const std::time_t seconds = time.time_since_epoch().count();
  std::tm parts{};
  gmtime_r(&seconds, &parts);
  std::string text(32, '\0');
  text.resize(std::strftime(text.data(), text.size(), date_format, &parts));
  return text;
}

std::string to_json(const Manifest& manifest) {
  json::object members;
  members["recording_format_version"] = manifest.format_version;
  members["path"] = from_bytes(manifest.path);
  members["arguments"] = from_list(manifest.arguments, from_bytes);
  members["environment"] = from_list(manifest.environment, from_bytes);
  members["working_folder"] = from_bytes(manifest.working_folder);
  members["stack_limit"] = nullptr;
  if (manifest.stack_limit != RLIM_INFINITY) members["stack_limit"] = manifest.stack_limit;
  members["serial"] = manifest.serial;
  members["one_output_stream"] = manifest.one_output_stream;
  if (manifest.shares_memory) members["shares_memory"] = true;
  if (manifest.in_turns) members["in_turns"] = true;
  members["started"] = to_iso_8601(manifest.started);
  members["modules"] = from_list(manifest.modules, from_module);
  members["other_files"] = from_list(manifest.other_files, from_module);
  members["executed"] = from_list(manifest.executed, from_bytes);
  members["named_sites"] = from_list(manifest.named_sites, from_sites);
  members["warnings"] = from_list(manifest.warnings, from_bytes);
  members["cycles_per_second"] = manifest.cycles_per_second;
  if (const auto& start = manifest.checkpoint) {
    members["checkpoint"] = {{"number", start->number},
                             {"checksum", hash_text(start->checksum)},
                             {"events_offset", start->position.offset},
                             {"process", start->position.process},
                             {"earlier_processes", start->position.earlier_processes},
                             {"writes", json::value_from(start->position.writes)},
                             {"nanoseconds", start->time.count()}};
    if (start->is_alone) members["checkpoint"].as_object()["alone"] = true;
  }
  if (const auto& ending = manifest.ending) {
    members["ending"] = {{"exit_code", ending->exit_code},
                         {"signal", ending->signal},
                         {"nanoseconds", ending->duration.count()},
                         {"recording_stopped", ending->recording_stopped}};
  }
  if (const auto& seal = manifest.seal) {
    members["seal"] = {{"processes", seal->processes},
                       {"events_size", seal->events_size},
                       {"events_checksum", hash_text(seal->events_checksum)}};
  }
  const std::string checksum = checksum_of(members);
  members["checksum"] = checksum;
  return lay_out(members);
}

Manifest parse_manifest(std::string_view text) {
  boost::system::error_code error;
  json::value root = json::parse(as_plain_text(text), error);
  if (error == json::error::incomplete) throw damaged("it is cut short");
  if (error || !root.is_object()) throw damaged("it is not a JSON object in UTF-8");

  json::object& members = root.get_object();
  check_version(members);
  const json::value checksum = members["checksum"];
  members.erase("checksum");
  if (checksum != json::string(checksum_of(members))) throw damaged("it does not match its checksum");
  try {
    return to_manifest(members);
  } catch (const std::exception&) {
    throw damaged("a field is missing or malformed");
  }
}

}  // namespace retread
