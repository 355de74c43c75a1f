#include "recorder/recording/backtraces.h"

#include <fmt/core.h>
#include <boost/json.hpp>
#include <filesystem>

#include "common/files.h"
#include "common/memory_limit.h"
#include "common/messages.h"
#include "common/user_error.h"
#include "recorder/recording/manifest.h"

namespace retread {
namespace {

constexpr int backtraces_version = 1;
constexpr std::size_t largest_backtraces = std::size_t{256} << 20U;

std::string backtraces_path(const std::string& folder) {
  return std::filesystem::path(folder) / backtraces_file_name;
}

std::string text_member(const boost::json::value& object, const char* name) {
  return std::string(object.at(name).as_string());
}

ThreadBacktrace to_backtrace(const boost::json::value& entry) {
  ThreadBacktrace thread{entry.at("thread").to_number<std::uint32_t>(),
                         text_member(entry, "name"),
                         entry.at("failed").as_bool(),
                         {}};
  if (entry.as_object().contains("waits_for")) thread.waits_for = text_member(entry, "waits_for");
  for (const boost::json::value& frame : entry.at("frames").as_array()) {
    thread.frames.push_back({text_member(frame, "module"), frame.at("offset").to_number<std::uint64_t>(),
                             text_member(frame, "function"), text_member(frame, "file"),
                             frame.at("line").to_number<int>()});
  }
  return thread;
}

boost::json::object from_backtrace(const ThreadBacktrace& thread) {
  boost::json::array frames;
  for (const RecordedFrame& frame : thread.frames) {
    frames.push_back(boost::json::object{{"module", printable(frame.module)},
                                         {"offset", frame.offset},
                                         {"function", printable(frame.function)},
                                         {"file", printable(frame.file)},
                                         {"line", frame.line}});
  }
  return {{"thread", thread.thread},
          {"name", printable(thread.name)},
          {"failed", thread.failed},
          {"waits_for", printable(thread.waits_for)},
          {"frames", frames}};
}

}  // namespace

std::string describe(const RecordedFrame& frame) {
  namespace fs = std::filesystem;
  const std::string module = fs::path(frame.module).filename();
  std::string address = fmt::format("{}{}{:#x}", module, module.empty() ? "" : "+", frame.offset);
  if (frame.function.empty()) return address;
  return frame.function +
         (frame.file.empty()
              ? " in " + address
              : fmt::format(" at {}:{}", fs::path(frame.file).filename().string(), frame.line));
}

std::vector<std::string> describe_waits(const Snapshot& snapshot) {
  std::vector<std::string> lines;
  for (const ThreadBacktrace& thread : snapshot.threads) {
    const auto is_library = [](const RecordedFrame& frame) {
      return frame.file.find("/include/") != std::string::npos ||
             std::ranges::any_of(
                 std::array{"/libc.so", "/libstdc++.so", "/libretread.so"},
                 [&frame](const char* name) { return frame.module.find(name) != std::string::npos; });
    };
    const auto own = std::ranges::find_if_not(thread.frames, is_library);
    lines.push_back(printable(fmt::format("thread {}{} waits{}", thread.thread,
                                          own == thread.frames.end() ? "" : " in " + describe(*own),
                                          thread.waits_for.empty() ? "" : " for " + thread.waits_for)));
  }
  return lines;
}

std::vector<Snapshot> load_snapshots(const std::string& folder) {
  const std::string path = backtraces_path(folder);
  if (std::error_code ignored; !std::filesystem::exists(path, ignored)) return {};
  const std::string text = read_json_file(path, largest_backtraces);
  try {
    const boost::json::value root = boost::json::parse(text);
    if (root.at("version").to_number<int>() == backtraces_version) {
      std::vector<Snapshot> snapshots;
      for (const boost::json::value& entry : root.at("snapshots").as_array()) {
        Snapshot& snapshot = snapshots.emplace_back();
        snapshot = {entry.at("process").to_number<std::uint32_t>(), text_member(entry, "cause"), {}};
        for (const boost::json::value& thread : entry.at("threads").as_array())
          snapshot.threads.push_back(to_backtrace(thread));
      }
      return snapshots;
    }
  } catch (const std::exception&) {
    throw UserError(path + " is damaged", "delete it; a replay does not need it");
  }
  throw UserError(path + " was written by a newer retread");
}

void store_snapshots(const std::string& folder, const std::vector<Snapshot>& snapshots) {
  if (snapshots.empty()) {
    std::error_code ignored;
    std::filesystem::remove(backtraces_path(folder), ignored);
    return;
  }
  boost::json::array list;
  for (const Snapshot& snapshot : snapshots) {
    boost::json::array threads;
    for (const ThreadBacktrace& thread : snapshot.threads) threads.push_back(from_backtrace(thread));
    list.push_back(
        boost::json::object{{"process", snapshot.process}, {"cause", snapshot.cause}, {"threads", threads}});
  }
  constexpr mode_t private_file = 0600;
  replace_file(
      backtraces_path(folder),
      boost::json::serialize(boost::json::object{{"version", backtraces_version}, {"snapshots", list}}) +
          "\n",
      private_file, Durability::process_crash);
}

}  // namespace retread
