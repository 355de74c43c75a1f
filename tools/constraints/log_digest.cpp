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

DigestItem sum_of(const std::vector<const LogEntry*>& entries) {
  DigestItem item;
  item.example = **std::ranges::max_element(entries, {}, [](const LogEntry* entry) {
    return std::pair(entry->backtrace.size(), interleaving_members(*entry));
  });
  // A run's lines hold its totals so far, so only the largest counts. Old logs name the process but no run.
  std::map<std::string,
           std::array<std::pair<std::uint64_t, double>, std::tuple_size_v<decltype(item.counts)>>>
      runs;
  for (const LogEntry* entry : entries) {
    auto& totals =
        runs[entry->host + " " + (entry->run.empty() ? std::to_string(entry->process) : entry->run)].at(
            static_cast<std::size_t>(entry->outcome));
    totals = std::max(totals, {entry->count, entry->stall_ms});
    item.hosts.insert(entry->host.empty() ? "unknown" : entry->host);
    if (item.first_seen.empty() || (!entry->time.empty() && entry->time < item.first_seen))
      item.first_seen = entry->time;
    item.last_seen = std::max(item.last_seen, entry->time);
  }
  item.runs = runs.size();
  for (const auto& [run, totals] : runs) {
    for (std::size_t outcome = 0; outcome < totals.size(); ++outcome) {
      item.counts.at(outcome) += totals.at(outcome).first;
      item.stall_ms += totals.at(outcome).second;
    }
  }
  return item;
}

}  // namespace

std::vector<DigestItem> digest_of(std::span<const LogEntry> entries) {
  std::map<std::string, std::vector<const LogEntry*>> by_id;
  for (const LogEntry& entry : entries) by_id[entry.id()].push_back(&entry);
  std::vector<DigestItem> items;
  items.reserve(by_id.size());
  for (const auto& [id, alike] : by_id) items.push_back(sum_of(alike));
  std::ranges::stable_sort(items, std::greater(), [](const DigestItem& item) {
    return std::tuple(urgency_of(item), item.hosts.size(), item.total(), item.stall_ms);
  });
  return items;
}

}  // namespace retread
