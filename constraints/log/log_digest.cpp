#include "constraints/log/log_digest.h"

namespace retread {
namespace {

int urgency_of(const DigestItem& item) {
  const ViolationKind kind = item.example.kind;
  if (kind == ViolationKind::protection_off || kind == ViolationKind::log_full) return 4;
  if (kind == ViolationKind::too_hot || kind == ViolationKind::too_slow) return 0;
  if (item.count(Outcome::unresolved) != 0) return 3;
  return item.count(Outcome::observed) + item.count(Outcome::rolled_back) != 0 ? 2 : 1;
}

std::set<std::string> functions_in(const LogEntry& entry) {
  std::set<std::string> functions;
  const std::optional<LoggedPlace> awaited =
      entry.awaited.empty() ? std::nullopt : std::optional(entry.awaited.front());
  for (const std::optional<LoggedPlace>& place : {entry.site, entry.other ? entry.other : awaited}) {
    if (!place) continue;
    const std::string& line = place->source.empty() ? place->site : place->source;
    functions.insert(place->function.empty() ? line : place->function);
  }
  return functions;
}

}  // namespace

std::vector<DigestGroup> group_by_cause(const std::vector<DigestItem>& items) {
  std::vector<DigestGroup> groups;
  std::map<std::pair<ViolationKind, std::set<std::string>>, std::size_t> places;
  for (std::size_t rank = 1; const DigestItem& item : items) {
    const std::set<std::string> functions = functions_in(item.example);
    const auto [place, is_new] = places.try_emplace({item.example.kind, functions}, groups.size());
    if (is_new) groups.push_back({functions, {}, {}});
    DigestGroup& group = groups[place->second];
    if (is_new) group.sum.example = item.example;
    std::ranges::transform(group.sum.counts, item.counts, group.sum.counts.begin(), std::plus());
    group.sum.stall_ms += item.stall_ms;
    group.ranks.push_back(rank++);
  }
  return groups;
}

void LogDigest::add(const LogEntry& entry) {
  const auto [known, is_new] = by_id_.try_emplace(entry.id());
  auto& [item, example_rank, runs] = known->second;
  if (std::pair rank(entry.backtrace.size(), interleaving_members(entry)); is_new || rank > example_rank) {
    item.example = entry;
    example_rank = std::move(rank);
  }
  // A run's lines hold its totals so far, so only the largest counts. Old logs name the process but no run.
  auto& totals = runs[entry.host + " " + (entry.run.empty() ? std::to_string(entry.process) : entry.run)].at(
      static_cast<std::size_t>(entry.outcome));
  totals = std::max(totals, {entry.count, entry.stall_ms});
  item.hosts.insert(entry.host.empty() ? "unknown" : entry.host);
  if (item.first_seen.empty() || (!entry.time.empty() && entry.time < item.first_seen))
    item.first_seen = entry.time;
  item.last_seen = std::max(item.last_seen, entry.time);
}

std::vector<DigestItem> LogDigest::items() const {
  std::vector<DigestItem> items;
  items.reserve(by_id_.size());
  for (const auto& [id, sum] : by_id_) {
    DigestItem& item = items.emplace_back(sum.item);
    item.runs = sum.runs.size();
    for (const auto& [run, totals] : sum.runs) {
      for (std::size_t outcome = 0; outcome < totals.size(); ++outcome) {
        item.counts.at(outcome) += totals.at(outcome).first;
        item.stall_ms += totals.at(outcome).second;
      }
    }
  }
  std::ranges::stable_sort(items, std::greater(), [](const DigestItem& item) {
    return std::tuple(urgency_of(item), item.hosts.size(), item.total(), item.stall_ms);
  });
  return items;
}

}  // namespace retread
