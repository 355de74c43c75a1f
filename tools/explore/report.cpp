#include "tools/explore/report.h"

#include <fmt/core.h>

#include <cstring>
#include <map>

#include "common/messages.h"
#include "explorer/search/reduction.h"
#include "tools/symbols.h"

namespace retread::explorer {
namespace {

constexpr std::size_t most_items = 20;

// Puts operations into words.
class Narrator {
 public:
  explicit Narrator(const Run& run) {
    for (const Message& message : run.messages) {
      if (message.kind != MessageKind::module) continue;
      ModuleNotice notice{};
      std::memcpy(&notice, message.text().data(), std::min(sizeof notice, message.text().size()));
      notice.path.back() = '\0';
      modules_[digest_of(notice.build_id)] = {notice.path.data(), notice.base};
    }
  }

  // "the write of `length` at two_variables.c:10 in append".
  std::string describe(const Operation& operation) {
    using enum Operation::Kind;
    switch (operation.kind) {
      case start:
        return "its start";
      case read:
        return "the read" + locate(operation, "of");
      case write:
        return "the write" + locate(operation, "of");
      case atomic:
        return "the atomic update" + locate(operation, "of");
      case sync:
        return std::string(name_of(operation.sync)) + locate(operation, "on");
      case created_thread:
        return "the return from creating a thread";
      case sleep:
        return "a sleep";
      case wait:
        return "a wait for the outside";
      default:
        return "code that shares nothing";
    }
  }

 private:
  struct LoadedModule {
    std::string path;
    Address base;
  };

  std::string locate(const Operation& operation, std::string_view preposition) {
    const auto found = modules_.find(digest_of(operation.site));
    if (found == modules_.end()) return {};
    const LoadedModule& module = found->second;
    const auto variable = symbols_.variable_at(module.path, operation.address - module.base);
    return (variable ? fmt::format(" {} `{}`", preposition, variable->name) : "") + " at " +
           place_of(module.path, offset_of(operation.site));
  }

  std::string place_of(const std::string& path, std::uint32_t offset) {
    const std::vector<SourceFrame> frames = symbols_.frames_at(path, offset);
    // The user's line says more than that of a system header which was inlined into it.
    const auto own = std::ranges::find_if(frames, [](const SourceFrame& frame) {
      return !frame.source.file.starts_with("/usr/include/") && !frame.source.file.starts_with("/usr/lib/") &&
             !frame.source.file.starts_with("/usr/bin/../");
    });
    const SourceFrame frame = own != frames.end() ? *own : frames.empty() ? SourceFrame{} : frames.back();
    std::string place = frame.source.brief();
    if (place.empty())
      place = fmt::format("{}+{:#x}", std::filesystem::path(path).filename().string(), offset);
    return frame.function.empty() ? place : place + " in " + frame.function;
  }

  std::map<std::uint32_t, LoadedModule> modules_;
  Symbols symbols_;
};

std::string name_of(ThreadName name) {
  const std::string thread = fmt::format("thread {}", number_of(name.thread));
  return name.process == 0 ? thread : fmt::format("{} of threaded process {}", thread, name.process + 1);
}

std::string describe_stop(Narrator& narrator, const Decision& decision) {
  const std::string thread = name_of(decision.from);
  if (decision.occasion == Occasion::ended) return thread + " ends";
  const char* verb = decision.occasion == Occasion::point   ? "is preempted before"
                     : decision.occasion == Occasion::yield ? "gives way at"
                                                            : "waits in";
  return fmt::format("{} {} {}", thread, verb, narrator.describe(decision.operation));
}

void report_switches(Narrator& narrator, const Trace& trace) {
  const auto forced = static_cast<std::size_t>(std::ranges::count_if(trace.decisions, is_forced));
  if (forced == 0) return say("it takes no forced switch: each thread runs until it waits or ends");
  say(fmt::format("it takes {}; otherwise each thread runs until it waits or ends:",
                  counted(forced, "forced switch", "forced switches")));
  std::map<ThreadName, Operation> pending;
  std::size_t shown = 0;
  for (const Decision& decision : trace.decisions) {
    pending[decision.from] = decision.operation;
    if (!is_forced(decision)) continue;
    if (shown++ == most_items) return say(fmt::format("  and {} more", forced - most_items));
    const ThreadName next{decision.from.process, decision.to};
    say(fmt::format("{:3}. {}", shown, describe_stop(narrator, decision)));
    say(fmt::format("     {} {}", name_of(next),
                    decision.chosen >= decision.awake ? "comes out of its sleep"
                                                      : "goes on from " + narrator.describe(pending[next])));
  }
}

void report_end(Narrator& narrator, const Run& run) {
  if (run.trace.decisions.empty() || !run.trace.whole || run.verdict == Verdict::failed_check) return;
  std::map<ThreadName, const Decision*> latest;
  for (const Decision& decision : run.trace.decisions) latest[decision.from] = &decision;
  const Decision& final = run.trace.decisions.back();
  if (run.verdict == Verdict::bad_ending) {
    const ThreadName last{final.from.process, final.to};
    const Operation operation = latest.contains(last) ? latest[last]->operation : Operation{};
    return say(fmt::format("{} ran last, from {}", name_of(last), narrator.describe(operation)));
  }
  std::erase_if(latest, [&final](const auto& entry) {
    // A thread's end is on record only if another could be chosen after it.
    return entry.second->occasion == Occasion::ended || entry.first.process != final.from.process;
  });
  say("the threads were last seen here:");
  std::size_t shown = 0;
  for (const auto& [thread, decision] : latest) {
    if (shown++ == most_items) return say(fmt::format("  and {} more", latest.size() - most_items));
    say(fmt::format("  {}: {}", name_of(thread), narrator.describe(decision->operation)));
  }
}

void report_errors(const Run& run) {
  constexpr std::size_t most_lines = 5;
  constexpr std::size_t longest_line = 300;
  const MappedFile file(path_of(run.errors));
  std::string_view text(reinterpret_cast<const char*>(file.bytes().data()), file.bytes().size());
  std::vector<std::string_view> lines;
  while (!text.empty() && lines.size() < most_lines) {
    const std::size_t start = text.rfind('\n') + 1;
    if (start < text.size()) lines.insert(lines.begin(), text.substr(start, longest_line));
    text = text.substr(0, start == 0 ? 0 : start - 1);
  }
  if (!lines.empty())
    say(run.verdict == Verdict::failed_check ? "the check's output ends:" : "its stderr ends:");
  for (const std::string_view line : lines) say(fmt::format("  {}", line));
}

}  // namespace

std::string describe_failure(const Run& run) {
  switch (run.verdict) {
    case Verdict::deadlock:
      return "deadlock";
    case Verdict::hang:
      return fmt::format("hang, still running after {} s",
                         std::chrono::floor<std::chrono::seconds>(run.ending.duration).count());
    case Verdict::failed_check:
      return "the check did not pass";
    default:
      return run.ending.description();
  }
}

void report_schedule(const Run& run) {
  Narrator narrator(run);
  report_switches(narrator, run.trace);
  report_end(narrator, run);
  report_errors(run);
}

}  // namespace retread::explorer
