#include "replayer/search/schedule.h"

#include <algorithm>
#include <boost/json.hpp>
#include <filesystem>

#include "common/files.h"
#include "common/memory_limit.h"
#include "common/user_error.h"
#include "recorder/recording/manifest.h"
#include "replayer/in_process/replay_part.h"

namespace retread {
namespace {

namespace json = boost::json;

constexpr int format_version = 1;
constexpr std::size_t largest_file = std::size_t{64} << 20;

std::string path_in(const std::string& folder) { return std::filesystem::path(folder) / schedule_file_name; }

Schedule parse(const json::value& root) {
  const json::string& policy = root.at("policy").as_string();
  if (policy != "early" && policy != "late") throw std::invalid_argument("unknown policy");
  Schedule schedule{
      policy == "early" ? SegmentPolicy::early : SegmentPolicy::late, root.at("counts_steps").as_bool(), {}};
  for (const json::value& entry : root.at("placements").as_array()) {
    const auto wide = [&](const char* name) { return entry.at(name).to_number<std::uint64_t>(); };
    const auto narrow = [&](const char* name) { return entry.at(name).to_number<std::uint32_t>(); };
    schedule.place({{narrow("process"), ThreadId{narrow("thread")}, wide("events"), wide("step")},
                    {wide("time"), narrow("rank")}});
  }
  return schedule;
}

}  // namespace

void Schedule::place(const Placement& placement) {
  const auto at = std::ranges::lower_bound(placements, placement.from, {}, &Placement::from);
  if (at != placements.end() && at->from == placement.from) {
    *at = placement;
  } else {
    placements.insert(at, placement);
  }
  counts_steps |= placement.from.step != 0;
}

Schedule load_schedule(const std::string& folder) {
  const std::string path = path_in(folder);
  if (std::error_code ignored; !std::filesystem::exists(path, ignored)) return {};
  const std::string text = read_json_file(path, largest_file);
  const std::string way_out = "delete it, and the replay will search for the order of the races again";
  try {
    const json::value root = json::parse(text);
    if (root.at("version").to_number<int>() == format_version) return parse(root);
  } catch (const std::exception&) {
    throw UserError(path + " is damaged", way_out);
  }
  throw UserError(path + " was written by a newer retread", way_out);
}

void store_schedule(const std::string& folder, const Schedule& schedule) {
  json::array placements;
  for (const auto& [from, due] : schedule.placements) {
    placements.push_back(json::object{{"process", from.process},
                                      {"thread", number_of(from.thread)},
                                      {"events", from.events},
                                      {"step", from.step},
                                      {"time", due.time},
                                      {"rank", due.rank}});
  }
  const json::object root{{"version", format_version},
                          {"policy", schedule.policy == SegmentPolicy::early ? "early" : "late"},
                          {"counts_steps", schedule.counts_steps},
                          {"placements", placements}};
  constexpr mode_t private_file = 0600;
  replace_file(path_in(folder), json::serialize(root) + "\n", private_file, Durability::process_crash);
}

}  // namespace retread
