#include "replayer/debug/snapshots.h"

#include <sstream>

namespace retread {
namespace {

constexpr std::size_t most_snapshots = 64;

std::uint64_t bytes_in_field(pid_t process, std::string_view file, const std::string& field) {
  const std::string text = proc_file(process, file);
  const std::size_t at = text.find(field);
  return at == std::string::npos ? 0 : std::strtoull(&text[at + field.size()], nullptr, 10) << 10U;
}

std::uint64_t minor_faults(pid_t process) {
  const std::string text = proc_file(process, "stat");
  std::istringstream fields(text.substr(text.rfind(')') + 1));
  std::string field;
  constexpr int place = 8;
  for (int index = 0; index < place; ++index) fields >> field;
  return std::strtoull(field.c_str(), nullptr, 10);
}

// Its page tables, and its share of the pages.
std::uint64_t share_of(pid_t process) {
  return bytes_in_field(process, "smaps_rollup", "Pss_Anon:") + bytes_in_field(process, "status", "VmPTE:");
}

}  // namespace

Snapshots::Snapshots(std::unique_ptr<Tracee> first, std::uint64_t memory_limit)
    : memory_limit_(memory_limit) {
  const std::uint64_t tick = first->ticker().now();
  by_tick_[tick] = std::move(first);
}

std::uint64_t Snapshots::latest_up_to(std::uint64_t tick) const {
  return std::prev(by_tick_.upper_bound(std::max(tick, first_tick())))->first;
}

void Snapshots::take(Tracee& running) {
  const std::uint64_t tick = running.ticker().now();
  if (by_tick_.contains(tick)) return;
  by_tick_[tick] = running.copy();
  if (by_tick_.size() > most_snapshots) drop_one(tick);
  keep_to_limit(running, tick);
}

// The one that leaves the smallest gap for its distance.
void Snapshots::drop_one(std::uint64_t focus) {
  auto chosen = by_tick_.end();
  double least = 0;
  for (auto each = std::next(by_tick_.begin()); each != by_tick_.end(); ++each) {
    const std::uint64_t tick = each->first;
    const std::uint64_t next = std::next(each) == by_tick_.end() ? tick : std::next(each)->first;
    const double loss = static_cast<double>(next - std::prev(each)->first) /
                        static_cast<double>(std::max(tick, focus) - std::min(tick, focus) + 1);
    if (chosen != by_tick_.end() && loss >= least) continue;
    chosen = each;
    least = loss;
  }
  by_tick_.erase(chosen);
}

void Snapshots::keep_to_limit(const Tracee& running, std::uint64_t focus) {
  const auto [process, before] = std::exchange(counted_faults_, {running.id(), minor_faults(running.id())});
  const std::uint64_t faults = counted_faults_.second - (process == running.id() ? before : 0);
  most_memory_ += faults * page_size + bytes_in_field(running.id(), "status", "VmPTE:");
  if (most_memory_ <= memory_limit_) return;
  // With room to spare, so that the next few snapshots need no measuring.
  for (const std::uint64_t aim = memory_limit_ / 4 * 3;;) {
    std::uint64_t total = share_of(running.id());
    for (const auto& [tick, snapshot] : by_tick_) total += share_of(snapshot->id());
    most_memory_ = total - std::min(total, bytes_in_field(running.id(), "status", "RssAnon:"));
    if (most_memory_ <= aim || by_tick_.size() == 1) return;
    const std::size_t kept = std::max<std::size_t>(by_tick_.size() * aim / most_memory_, 1);
    while (by_tick_.size() > kept) drop_one(focus);
    Tracee::collect_killed();
  }
}

}  // namespace retread
