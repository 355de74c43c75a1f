#include "explorer/campaign/report.h"

#include <fmt/core.h>

#include <map>

#include "common/messages.h"
#include "explorer/search/reduction.h"

namespace retread::explorer {
namespace {

constexpr std::size_t most_items = 20;

std::string thread_label(ThreadName name) {
  const std::string thread = fmt::format("thread {}", number_of(name.thread));
  return name.process == 0 ? thread : fmt::format("{} of threaded process {}", thread, name.process + 1);
}

std::string describe_stop(Narrator& narrator, const Trace& trace, const Decision& decision) {
  const std::string thread = thread_label(decision.from);
  if (decision.occasion == Occasion::ended) return thread + " ends";
  const char* verb = decision.occasion == Occasion::point     ? "is preempted before"
                     : decision.occasion == Occasion::blocked ? "waits in"
                                                              : "gives way at";
  return fmt::format("{} {} {}", thread, verb, narrator.describe(decision.operation, trace));
}

void report_switches(Narrator& narrator, const Trace& trace) {
  const auto forced = static_cast<std::size_t>(std::ranges::count_if(trace.decisions, is_forced));
  if (forced == 0) return say("it takes no forced switch: each thread runs until it waits or its time is up");
  say(fmt::format("it takes {}; otherwise each thread runs until it waits or its time is up:",
                  counted(forced, "forced switch", "forced switches")));
  std::map<ThreadName, Operation> pending;
  std::size_t shown = 0;
  for (const Decision& decision : trace.decisions) {
    pending[decision.from] = decision.operation;
    if (!is_forced(decision)) continue;
    if (shown++ == most_items) return say(fmt::format("  and {} more", forced - most_items));
    const ThreadName next{decision.from.process, decision.to};
    const char* verb = decision.chosen >= decision.awake ? "comes early out of" : "goes on from";
    const std::string resumption =
        fmt::format("{} {} {}", thread_label(next), verb, narrator.describe(pending[next], trace));
    say(fmt::format("{:3}. {}", shown,
                    next == decision.from ? resumption : describe_stop(narrator, trace, decision)));
    if (next != decision.from) say("     " + resumption);
  }
}

void report_end(Narrator& narrator, const Run& run) {
  if (run.trace.decisions.empty() || !run.trace.whole || run.verdict > Verdict::hang) return;
  std::map<ThreadName, const Decision*> latest;
  for (const Decision& decision : run.trace.decisions) latest[decision.from] = &decision;
  const Decision& final = run.trace.decisions.back();
  if (run.verdict == Verdict::bad_ending) {
    const ThreadName last{final.from.process, final.to};
    const Operation operation = latest.contains(last) ? latest[last]->operation : Operation{};
    return say(
        fmt::format("{} ran last, from {}", thread_label(last), narrator.describe(operation, run.trace)));
  }
  if (run.verdict == Verdict::deadlock && !run.backtraces.empty()) {
    const std::vector<std::string> waits = describe_waits(run.backtraces.back().named());
    say("no thread can go on:");
    for (const std::string& line : std::span(waits).first(std::min(waits.size(), most_items)))
      say("  " + line);
    if (waits.size() > most_items) say(fmt::format("  and {} more", waits.size() - most_items));
    return;
  }
  std::erase_if(latest, [&final](const auto& entry) {
    // A thread's end is on record only if another could be chosen after it.
    return entry.second->occasion == Occasion::ended || entry.first.process != final.from.process;
  });
  say("the threads were last seen here:");
  std::size_t shown = 0;
  for (const auto& [thread, decision] : latest) {
    if (shown++ == most_items) return say(fmt::format("  and {} more", latest.size() - most_items));
    say(fmt::format("  {}: {}", thread_label(thread), narrator.describe(decision->operation, run.trace)));
  }
}

void report_errors(const Run& run) {
  constexpr std::size_t most_lines = 5;
  constexpr std::size_t longest_line = 300;
  const MappedFile file(path_of(run.errors));
  std::string_view text = text_of(file);
  std::vector<std::string_view> lines;
  while (!text.empty() && lines.size() < most_lines) {
    const std::size_t start = text.rfind('\n') + 1;
    if (start < text.size()) lines.insert(lines.begin(), text.substr(start, longest_line));
    text = text.substr(0, start == 0 ? 0 : start - 1);
  }
  if (lines.empty()) return;
  say(run.verdict == Verdict::failed_check    ? "the check's output ends:"
      : run.verdict == Verdict::failed_client ? "the client's output ends:"
                                              : "its stderr ends:");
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
    case Verdict::misuse:
      return run.misuse;
    case Verdict::failed_check:
      return "the check did not pass";
    case Verdict::failed_client:
      return "the client did not pass";
    default:
      return run.ending.description();
  }
}

void report_schedule(Narrator& narrator, const Run& run) {
  if (run.manifest.serial) report_switches(narrator, run.trace);
  report_end(narrator, run);
  report_errors(run);
}

}  // namespace retread::explorer
