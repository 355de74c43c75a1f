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
  std::multiset<std::string> places{
      report.detector->kind == "data-race" || report.detector->kind == "thread-safety" ? "" : report.title};
  for (const Operation& operation : report.operations) {
    std::string place = users_frame(operation.stack).brief();
    if (report.detector->kind == "deadlock") place += operation.object.variable;
    places.insert(place);
  }
  return places;
}

// Findings that share a mark have one cause.
using Sharers = std::map<std::string, std::vector<Report*>>;

std::set<std::string> marks_of(const Report& report) {
  std::set<std::string> marks = report.lines();
  if (const Object& object = report.operations.front().object; !object.variable.empty())
    marks.insert(object.description);
  return marks;
}

void gather_group(Report& first, std::size_t group, Sharers& sharers) {
  first.group = group;
  for (std::vector<Report*> open{&first}; !open.empty();) {
    const Report& next = *open.back();
    open.pop_back();
    for (const std::string& mark : marks_of(next)) {
      for (Report* other : std::exchange(sharers[mark], {})) {
        if (std::exchange(other->group, group) == 0) open.push_back(other);
      }
    }
  }
}

}  // namespace

std::string_view Operation::name() const {
  const bool writes = kind == AccessKind::write;
  if (form == Form::free) return "free";
  if (form == Form::lock) return "lock";
  if (!is_plain(form)) return writes ? "atomic-write" : "atomic-read";
  return writes ? "write" : "read";
}

std::string Operation::locks_held() const {
  std::string text;
  for (const HeldLock& held : locks) text += (text.empty() ? "holding " : " and ") + held.lock.description;
  return text.empty() ? "holding no lock" : text;
}

bool Report::spans_processes() const {
  return std::ranges::adjacent_find(operations, std::not_equal_to(), &Operation::process) != operations.end();
}

std::string Report::actor_of(const Operation& operation) const {
  if (operation.thread == ThreadId::none) return "a thread";
  return fmt::format("thread {}{}{}", number_of(operation.thread),
                     operation.thread_name.empty() ? "" : " \"" + operation.thread_name + "\"",
                     spans_processes() ? fmt::format(" of process {}", operation.process) : "");
}

std::set<std::string> Report::lines() const {
  std::set<std::string> all;
  for (const Operation& operation : operations) all.insert(users_frame(operation.stack).brief());
  return all;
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
  std::string text = fmt::format("{} on {}", title, objects.front());
  for (const std::string& object : std::span(objects).subspan(1)) text += " and " + object;
  return text;
}

std::string Report::summary() const {
  std::string text = headline();
  const char* separator = ":";
  for (const Operation& operation : operations) {
    text += fmt::format("{} {} by {} at {}", std::exchange(separator, ","), operation.name(),
                        actor_of(operation), users_frame(operation.stack).brief());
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

std::vector<Report> grouped(std::vector<Report> reports) {
  Sharers sharers;
  for (Report& report : reports) {
    for (const std::string& mark : marks_of(report)) sharers[mark].push_back(&report);
  }
  std::size_t count = 0;
  for (const bool takes_doubtful : {false, true}) {
    for (Report& first : reports) {
      if (first.group == 0 && (!first.may_be_atomic() || first.is_likely_cause || takes_doubtful))
        gather_group(first, ++count, sharers);
    }
  }
  std::ranges::stable_sort(reports, {}, &Report::group);
  return reports;
}

std::vector<Report> without_duplicates(std::vector<Report> reports) {
  std::vector<Report> kept;
  std::map<std::multiset<std::string>, std::size_t> positions;
  for (Report& report : reports) {
    const auto [position, is_new] = positions.emplace(identity_of(report), kept.size());
    if (is_new) {
      kept.push_back(std::move(report));
    } else if (Report& known = kept[position->second]; known.detector->kind != report.detector->kind) {
      const std::string misuse = (known.detector->kind == "data-race" ? report : known).title;
      if (known.detector->kind != "data-race") known = std::move(report);
      known.title = misuse + " and data race";
    } else if (known.predicted && !report.predicted) {
      known = std::move(report);
    }
  }
  return kept;
}

}  // namespace retread::analysis
