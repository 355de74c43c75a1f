#include "constraints/log/report.h"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include "common/messages.h"
#include "constraints/file/constraints_file.h"
#include "constraints/file/json_format.h"
#include "constraints/log/log_digest.h"
#include "constraints/log/narration.h"

namespace retread {
namespace {

struct Report {
  std::size_t logs = 0;
  std::vector<DigestItem> items;
  std::optional<Constraints> constraints;

  [[nodiscard]] std::string overview() const {
    std::set<std::string> hosts;
    for (const DigestItem& item : items) hosts.insert(item.hosts.begin(), item.hosts.end());
    if (items.empty()) return "no violations in " + counted(logs, "log");
    return fmt::format("{} in {} from {}", counted(items.size(), "distinct entry", "distinct entries"),
                       counted(logs, "log"), counted(hosts.size(), "host"));
  }
};

std::string fate_of(const DigestItem& item) {
  const std::uint64_t stalled = item.count(Outcome::stalled);
  if (stalled == 1 && item.total() == 1) return fmt::format("avoided by a {:.1f} ms stall", item.stall_ms);
  std::vector<std::string> parts;
  const auto add = [&](Outcome outcome, std::string_view what) {
    if (item.count(outcome) != 0)
      parts.push_back(fmt::format("{} {}", what, counted(item.count(outcome), "time")));
  };
  add(Outcome::unresolved, "not avoided");
  add(Outcome::observed, "observed");
  add(Outcome::rolled_back, "rolled back");
  add(Outcome::healed, "healed");
  add(Outcome::stalled, "avoided");
  return fmt::format("{}{}", fmt::join(parts, ", "),
                     item.stall_ms == 0 ? "" : fmt::format(", with {:.1f} ms of stalls", item.stall_ms));
}

std::string particulars_of(const DigestItem& item) {
  constexpr std::size_t most_hosts_named = 3;
  return fmt::format("{}, id {}; {} on {}; last seen {}", name_of(item.example.kind), item.example.id(),
                     counted(item.runs, "run"),
                     item.hosts.size() > most_hosts_named ? counted(item.hosts.size(), "host")
                                                          : fmt::format("{}", fmt::join(item.hosts, ", ")),
                     item.last_seen);
}

// One line for each.
std::vector<std::string> causes_in(const Report& report) {
  constexpr std::size_t most_ranks_named = 6;
  std::vector<std::string> lines;
  for (const auto& [functions, sum, ranks] : group_by_cause(report.items)) {
    const std::span named = std::span(ranks).first(std::min(ranks.size(), most_ranks_named));
    lines.push_back(fmt::format("{}{}{}: {} (see {}{})", fmt::join(functions, " and "),
                                functions.empty() ? "" : ": ", title_of(sum.example), fate_of(sum),
                                fmt::join(named, ", "), named.size() < ranks.size() ? ", ..." : ""));
  }
  return lines;
}

std::string as_text(const Report& report) {
  std::string text = report.overview() + "\n";
  if (report.items.size() > 1) {
    text += "\nBy cause:\n";
    for (const std::string& line : causes_in(report)) text += fmt::format("  {}\n", printable(line));
  }
  for (std::size_t rank = 1; const DigestItem& item : report.items) {
    text += fmt::format("\n{}. {}, {}\n{}", rank++, printable(title_of(item.example)), fate_of(item),
                        story_of(item.example));
    for (const report::Step& step : lanes_of(item.example).steps) {
      for (const report::Place& frame : step.backtrace) {
        text += fmt::format("  {} {}\n", &frame == &step.backtrace.front() ? "held at" : "   from",
                            printable(describe(frame)));
      }
    }
    if (!item.example.recording.empty())
      text += fmt::format("  recorded in {}\n", printable(item.example.recording));
    text += fmt::format("  {}\n", printable(particulars_of(item)));
  }
  return text;
}

std::string as_json(const Report& report) {
  std::vector<std::string> items;
  for (const DigestItem& item : report.items) {
    std::vector<std::string> hosts;
    std::ranges::transform(item.hosts, std::back_inserter(hosts), json_string);
    items.push_back(fmt::format(
        R"({}  {{"id": "{}", "kind": "{}", "count": {}, "stalled": {}, "unresolved": {}, "observed": {}, )"
        R"("rolled_back": {}, "healed": {}, "stall_ms": {:.3f}, "runs": {}, "hosts": [{}], "first_seen": {}, "last_seen": {}{}}})",
        '\n', item.example.id(), name_of(item.example.kind), item.total(), item.count(Outcome::stalled),
        item.count(Outcome::unresolved), item.count(Outcome::observed), item.count(Outcome::rolled_back),
        item.count(Outcome::healed), item.stall_ms, item.runs, fmt::join(hosts, ", "),
        json_string(item.first_seen), json_string(item.last_seen), interleaving_members(item.example)));
  }
  return fmt::format(R"({{"format": "retread-report", "version": 1, "logs": {}, "violations": [{}]}}{})",
                     report.logs, fmt::join(items, ","), '\n');
}

void draw_learning_curve(report::Page& page, const std::optional<Constraints>& constraints) {
  page.heading("Learning curve");
  if (!constraints)
    return page.paragraph("Give the constraints file with -c to see how far training has come.");
  if (constraints->curve.empty())
    return page.paragraph("The constraints file holds no record of its training runs.");
  std::vector<report::Series> series{
      {"shared sites", {{0, 0}}}, {"dependences", {{0, 0}}}, {"cutpoints", {{0, 0}}}};
  Totals last;
  std::uint64_t last_gain = 0;
  for (const auto& [run, totals] : constraints->curve) {
    series[0].points.push_back({run, totals.shared_sites});
    series[1].points.push_back({run, totals.dependences});
    series[2].points.push_back({run, totals.cutpoints});
    if (std::exchange(last, totals) != totals) last_gain = run;
  }
  page.curve("training runs", series);
  page.paragraph(
      fmt::format("Of {}, the last to add anything was number {}. A curve that still rises means that more "
                  "training would spare false violations.",
                  counted(constraints->curve.rbegin()->first, "run"), last_gain));
}

std::string as_html(const Report& report, const std::vector<std::string>& source_folders) {
  report::Page page("retread report", report::SourceFiles(source_folders));
  page.paragraph(report.overview());
  if (report.items.size() > 1) {
    for (const std::string& line : causes_in(report)) page.paragraph(line);
  }
  std::vector<std::vector<std::string>> rows;
  for (const DigestItem& item : report.items) {
    const LoggedPlace site = item.example.site.value_or(LoggedPlace());
    rows.push_back({std::to_string(rows.size() + 1), item.example.id(),
                    std::string(name_of(item.example.kind)), site.source.empty() ? site.site : site.source,
                    std::to_string(item.count(Outcome::unresolved)),
                    std::to_string(item.count(Outcome::observed)),
                    std::to_string(item.count(Outcome::stalled) + item.count(Outcome::rolled_back)),
                    std::to_string(item.hosts.size())});
  }
  if (!rows.empty()) {
    page.table({"rank", "id", "kind", "site", "not avoided", "observed", "avoided", "hosts"}, rows);
    page.heading("Interleavings");
  }
  for (std::size_t rank = 1; const DigestItem& item : report.items) {
    report::Interleaving lanes = lanes_of(item.example);
    lanes.title = fmt::format("{}. {}, {}", rank++, lanes.title, fate_of(item));
    lanes.summary = particulars_of(item);
    page.interleaving(lanes);
  }
  draw_learning_curve(page, report.constraints);
  return page.html();
}

}  // namespace

std::string report_on_logs(const std::vector<std::string>& logs, const std::string& format,
                           const std::string& file, const std::vector<std::string>& source_folders) {
  LogDigest digest;
  for (const std::string& path : logs) {
    const SkippedLines skipped = read_log(path, [&digest](const LogEntry& entry) { digest.add(entry); });
    if (skipped.count != 0)
      warn_once(fmt::format("skipped {}, beginning with {}", counted(skipped.count, "line"), skipped.first));
  }
  const Report report{logs.size(), digest.items(),
                      file.empty() ? std::nullopt : std::optional(load_constraints(file))};
  return format == "text"   ? as_text(report)
         : format == "json" ? as_json(report)
                            : as_html(report, source_folders);
}

}  // namespace retread
