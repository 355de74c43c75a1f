#include "analysis/report/report.h"

#include <fmt/core.h>

#include <map>
#include <set>

#include <filesystem>
#include "common/messages.h"
#include "replayer/debug/destination.h"

namespace retread::analysis {
namespace {

// A cycle is told by the names of its locks too, since many may pass through one wrapper.
std::multiset<std::string> identity_of(const Report& report) {
  std::multiset<std::string> places{std::string(report.detector->title)};
  for (const Operation& operation : report.operations) {
    std::string place = users_frame(operation.stack).brief();
    if (report.detector->kind == "deadlock") place += operation.object.variable;
    places.insert(place);
  }
  return places;
}

}  // namespace

std::string_view Operation::name() const {
  const bool writes = kind == AccessKind::write;
  if (form == Form::free) return "free";
  if (form == Form::lock) return "lock";
  if (!is_plain(form)) return writes ? "atomic-write" : "atomic-read";
  return writes ? "write" : "read";
}

std::string Operation::actor() const {
  return fmt::format("thread {}{}", number_of(thread), thread_name.empty() ? "" : " \"" + thread_name + "\"");
}

std::string Operation::locks_held() const {
  std::string text;
  for (const HeldLock& held : locks) text += (text.empty() ? "holding " : " and ") + held.lock.description;
  return text.empty() ? "holding no lock" : text;
}

bool Report::may_be_atomic() const {
  return detector->kind == "data-race" && std::ranges::all_of(operations, [](const Operation& operation) {
           const bool has_line = !operation.stack.empty() && !operation.stack.front().source.brief().empty();
           return operation.form == Form::word && !has_line &&
                  operation.object.qualifier == Qualifier::unknown;
         });
}

std::string Report::headline() const {
  std::vector<std::string> objects;
  for (const Operation& operation : operations) {
    const std::string& description = operation.object.description;
    if (objects.empty() || operation.object.address != operations.front().object.address) {
      if (std::ranges::find(objects, description) == objects.end()) objects.push_back(description);
    }
  }
  const bool is_alone = detector->kind == "deadlock" && operations.size() == 1;
  std::string text = fmt::format("{} on {}", is_alone ? "self-deadlock" : detector->title, objects.front());
  for (const std::string& object : std::span(objects).subspan(1)) text += " and " + object;
  return text;
}

std::string Report::summary() const {
  std::string text = headline();
  const char* separator = ":";
  for (const Operation& operation : operations) {
    text += fmt::format("{} {} by {} at {}", std::exchange(separator, ","), operation.name(),
                        operation.actor(), users_frame(operation.stack).brief());
  }
  return text;
}

std::string Report::stop_command(const std::string& folder, const Operation* operation) const {
  Destination destination{thread, event};
  if (operation != nullptr && !operation->stack.empty()) {
    const Frame& frame = operation->stack.front();
    destination.access = {operation->thread, std::filesystem::path(frame.module).filename(), frame.offset,
                          operation->object.address};
  }
  return destination.command(folder, process);
}

std::string Results::caveat() const {
  if (assumed.empty()) return {};
  return fmt::format("{} in code without source taken for atomic; --strict reports {}",
                     counted(assumed.size(), "hand-off"), assumed.size() == 1 ? "it" : "them");
}

std::string Results::tally() const {
  return (reports.empty() ? "no findings" : counted(reports.size(), "finding")) +
         (complete ? "" : " in part of the run");
}

std::vector<Report> without_duplicates(std::vector<Report> reports) {
  std::vector<Report> kept;
  std::map<std::multiset<std::string>, std::size_t> positions;
  for (Report& report : reports) {
    const auto [position, is_new] = positions.emplace(identity_of(report), kept.size());
    if (is_new) {
      kept.push_back(std::move(report));
    } else if (kept[position->second].predicted && !report.predicted) {
      kept[position->second] = std::move(report);
    }
  }
  return kept;
}

}  // namespace retread::analysis
