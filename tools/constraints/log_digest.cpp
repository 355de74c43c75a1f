#include "tools/constraints/log_digest.h"

namespace retread {
namespace {

int urgency_of(const DigestItem& item) {
  const ViolationKind kind = item.example.kind;
  if (kind == ViolationKind::protection_off || kind == ViolationKind::log_full) return 4;
  if (kind == ViolationKind::too_hot || kind == ViolationKind::too_slow) return 0;
  if (item.count(Outcome::unresolved) != 0) return 3;
  return item.count(Outcome::observed) + item.count(Outcome::rolled_back) != 0 ? 2 : 1;
}

}  // namespace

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
