#include "constraints/file/violation_log.h"

#include <fcntl.h>
#include <fmt/format.h>
#include <sys/stat.h>
#include <sys/utsname.h>

#include <random>

#include "constraints/file/json_format.h"
#include "recorder/recording/manifest.h"

namespace retread {
namespace {

constexpr std::size_t most_awaited = 4;

File open_log(const std::string& path) { return open_file(path, O_WRONLY | O_CREAT | O_APPEND, 0666); }

// As after logrotate.
bool has_been_moved(const File& file, const std::string& path) {
  struct stat opened {};
  struct stat named {};
  return fstat(file.get(), &opened) == 0 && S_ISREG(opened.st_mode) &&
         (stat(path.c_str(), &named) != 0 || named.st_ino != opened.st_ino);
}

}  // namespace

bool is_well_formed(const Violation& violation, const Plan& plan) {
  return number_of(std::max({violation.site, violation.other, violation.stalled_at})) < plan.header().sites &&
         static_cast<std::size_t>(violation.kind) < violation_kind_names.size() &&
         static_cast<std::size_t>(violation.outcome) < outcome_names.size();
}

std::set<Site> awaited_by(ViolationKind kind, const Site& site, const std::optional<Site>& other,
                          const Constraints& constraints) {
  std::set<Site> due;
  if (kind == ViolationKind::predecessor || kind == ViolationKind::premature) {
    const SiteFacts& facts = constraints.facts_of(site);
    return facts.predecessors.empty() ? facts.sources : facts.predecessors;
  }
  if (kind == ViolationKind::lifetx && other) {
    for (const auto& [key, certain] : constraints.facts_of(*other).ahead) due.insert(key.first);
  }
  for (const Rule& rule : constraints.rules) {
    for (const std::size_t side : {0U, 1U}) {
      const Rule::Region& theirs = rule.regions[side];
      if (rule.is_broken_by(kind, site, other, 1 - side) && theirs.to && theirs.to != other) {
        due.insert(*theirs.to);
      }
    }
  }
  return due;
}

ViolationLog::ViolationLog(const std::string& path, const Constraints& constraints, const Plan& plan,
                           SourcePath source_path)
    : path_(path),
      file_(open_log(path)),
      constraints_(constraints),
      plan_(plan),
      source_path_(std::move(source_path)) {
  utsname system{};
  uname(&system);
  host_ = system.nodename;
  std::random_device random;
  run_ = fmt::format("{:08x}{:08x}", random(), random());
}

LogEntry ViolationLog::entry_for(const Violation& violation) const {
  const auto place_of = [this](const Site& site) {
    LoggedPlace place = LoggedPlace::of(site, constraints_);
    if (source_path_ && !place.source.empty()) place.path = source_path_(site);
    return place;
  };
  LogEntry entry{.host = host_,
                 .run = run_,
                 .outcome = violation.outcome,
                 .kind = violation.kind,
                 .count = 0,
                 .thread = violation.thread,
                 .other_thread = violation.other_thread};
  std::optional<Site> other;
  if (violation.other != SiteId::unknown) entry.other = place_of(other.emplace(plan_[violation.other].site));
  if (violation.stalled_at != violation.site && violation.stalled_at != SiteId::unknown) {
    entry.stalled_at = place_of(plan_[violation.stalled_at].site);
  }
  if (violation.site == SiteId::unknown) return entry;
  entry.site = place_of(plan_[violation.site].site);
  for (const Site& due : awaited_by(violation.kind, plan_[violation.site].site, other, constraints_)) {
    if (entry.awaited.size() < most_awaited) entry.awaited.push_back(place_of(due));
  }
  return entry;
}

void ViolationLog::add(const Violation& violation, int process, std::vector<LoggedPlace> backtrace) {
  const auto [known, is_new] =
      tallies_.try_emplace({violation.kind, violation.outcome, violation.site, violation.other});
  LogEntry& entry = known->second.entry;
  if (is_new) entry = entry_for(violation);
  if (entry.backtrace.empty()) entry.backtrace = std::move(backtrace);
  entry.count += violation.count;
  entry.stall_ms += static_cast<double>(violation.nanoseconds) / 1e6;
  entry.process = process;
  if (entry.count >= known->second.written * 10) write(known->second);
}

void ViolationLog::flush() {
  for (auto& [key, tally] : tallies_) {
    if (tally.entry.count != tally.written) write(tally);
  }
}

void ViolationLog::write(Tally& tally) {
  tally.written = tally.entry.count;
  tally.entry.time = to_iso_8601(std::chrono::floor<std::chrono::seconds>(std::chrono::system_clock::now()));
  if (has_been_moved(file_, path_)) file_ = open_log(path_);
  // One write, so that the lines of several processes that share the log do not mix.
  write_all(file_, to_json(tally.entry) + "\n", path_);
}

}  // namespace retread
