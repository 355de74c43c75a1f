#include "constraints/file/violation_log.h"

#include <fcntl.h>
#include <fmt/format.h>

#include "constraints/file/json_format.h"
#include "recorder/recording/manifest.h"
#include "recorder/recording/module_identity.h"

namespace retread {
namespace {

constexpr int log_format_version = 1;
constexpr std::size_t most_listed = 4;
constexpr std::array outcome_names{"stalled", "unresolved", "observed"};
constexpr std::array kind_names{"lifetx",       "pset",          "premature",
                                "site-too-hot", "site-too-slow", "protection-off"};

}  // namespace

ViolationLog::ViolationLog(const std::string& path, const Constraints& constraints, const Plan& plan)
    : path_(path),
      file_(open_file(path, O_WRONLY | O_CREAT | O_APPEND, 0666)),
      constraints_(constraints),
      plan_(plan) {}

void ViolationLog::add(const Violation& violation, int process) {
  // The mailbox lies in the program's memory, where a stray write can reach it.
  const SiteId highest = std::max({violation.site, violation.other, violation.stalled_at});
  if (number_of(highest) >= plan_.header().sites ||
      static_cast<std::size_t>(violation.kind) >= kind_names.size() ||
      static_cast<std::size_t>(violation.outcome) >= outcome_names.size()) {
    return;
  }
  Tally& tally =
      tallies_[{violation.kind, violation.outcome, violation.site, violation.other, violation.stalled_at}];
  const Violation before = std::exchange(tally.sum, violation);
  if (tally.written != 0) {
    tally.sum.count += before.count;
    tally.sum.nanoseconds += before.nanoseconds;
  }
  tally.process = process;
  if (tally.sum.count >= tally.written * 10) write(tally);
}

void ViolationLog::flush() {
  for (auto& [key, tally] : tallies_) {
    if (tally.sum.count != tally.written) write(tally);
  }
}

std::string ViolationLog::describe(const Site& site) const {
  std::string text = fmt::format(R"({{"site": {}, "build_id": "{}")", json_string(constraints_.name_of(site)),
                                 build_id_text(site.module));
  if (const auto found = constraints_.sites.find(site); found != constraints_.sites.end()) {
    const SiteFacts& facts = found->second;
    text += fmt::format(R"(, "access": "{}")", access_name(facts));
    if (!facts.source.empty()) text += R"(, "source": )" + json_string(facts.source);
    if (!facts.function.empty()) text += R"(, "function": )" + json_string(facts.function);
  }
  return text + "}";
}

// The accesses that were due first: the rest of the other thread's LifeTx, or those that training saw.
std::string ViolationLog::context_of(const Violation& violation) const {
  std::set<Site> due;
  if (violation.kind == ViolationKind::lifetx && violation.other != SiteId::unknown) {
    for (const auto& [key, certain] : constraints_.sites.at(plan_[violation.other].site).ahead)
      due.insert(key.first);
  } else if (violation.kind == ViolationKind::predecessor || violation.kind == ViolationKind::premature) {
    const SiteFacts& facts = constraints_.sites.at(plan_[violation.site].site);
    due = facts.predecessors.empty() ? facts.sources : facts.predecessors;
  }
  std::vector<std::string> listed;
  for (const Site& site : due) {
    if (listed.size() < most_listed) listed.push_back(describe(site));
  }
  return listed.empty() ? "" : fmt::format(R"(, "awaited": [{}])", fmt::join(listed, ", "));
}

void ViolationLog::write(Tally& tally) {
  const Violation& sum = tally.sum;
  tally.written = sum.count;
  std::string line = fmt::format(
      R"({{"version": {}, "time": "{}", "outcome": "{}", "kind": "{}", "count": {}, "process": {})",
      log_format_version,
      to_iso_8601(std::chrono::floor<std::chrono::seconds>(std::chrono::system_clock::now())),
      outcome_names.at(static_cast<std::size_t>(sum.outcome)),
      kind_names.at(static_cast<std::size_t>(sum.kind)), sum.count, tally.process);
  const auto add_thread = [&](std::string_view key, ThreadId thread) {
    if (thread != ThreadId::none) line += fmt::format(R"(, "{}": {})", key, number_of(thread));
  };
  const auto add_site = [&](std::string_view key, SiteId site) {
    if (site != SiteId::unknown) line += fmt::format(R"(, "{}": {})", key, describe(plan_[site].site));
  };
  if (sum.thread != ThreadId::none) {
    line += fmt::format(R"(, "stall_ms": {:.3f})", static_cast<double>(sum.nanoseconds) / 1e6);
  }
  add_thread("thread", sum.thread);
  add_site("site", sum.site);
  if (sum.stalled_at != sum.site) add_site("stalled_at", sum.stalled_at);
  add_thread("other_thread", sum.other_thread);
  add_site("other", sum.other);
  if (sum.site != SiteId::unknown) line += context_of(sum);
  // One write, so that the lines of several processes that share the log do not mix.
  write_all(file_, line + "}\n", path_);
}

}  // namespace retread
