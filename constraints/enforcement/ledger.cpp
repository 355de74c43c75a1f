#include "constraints/enforcement/ledger.h"

#include <bit>

namespace retread {
namespace {

constexpr unsigned site_bits = std::countr_zero(Ledger::most_sites);

std::uint64_t key_of(const Violation& violation) {
  std::uint64_t key = static_cast<std::uint64_t>(violation.kind) + 1;
  for (const SiteId site : {violation.site, violation.other, violation.stalled_at}) {
    key = key << site_bits | number_of(site);
  }
  return key;
}

Violation violation_of(std::uint64_t key) {
  Violation violation;
  for (SiteId* site : {&violation.stalled_at, &violation.other, &violation.site}) {
    *site = static_cast<SiteId>(key % Ledger::most_sites);
    key >>= site_bits;
  }
  violation.kind = static_cast<ViolationKind>(key - 1);
  return violation;
}

}  // namespace

Ledger::Entry* Ledger::find(const Violation& violation, bool create) {
  const std::uint64_t key = key_of(violation);
  for (std::uint64_t index = key * 0x9e37'79b9'7f4a'7c15 >> 32U;; ++index) {
    Entry& entry = entries_[index % entries_.size()];
    std::uint64_t found = entry.key.load();
    if (found == 0) {
      if (!create) return nullptr;
      if (entries_used_++ >= entries_.size() / 2) {
        stop_protecting();
        return nullptr;
      }
      if (entry.key.compare_exchange_strong(found, key)) {
        ++distinct_violations_;
        return &entry;
      }
    }
    if (found == key) return &entry;
  }
}

bool Ledger::allows(const Violation& violation) {
  const Entry* entry = find(violation, false);
  return entry != nullptr && entry->allowed;
}

bool Ledger::allow(const Worker& worker, const Violation& violation) {
  Entry* entry = find(violation, true);
  if (entry == nullptr || entry->allowed.exchange(true)) return false;
  send_stack_once(*entry, worker);
  post(violation);
  return true;
}

void Ledger::offer_rollback(const Worker& worker, Violation violation, bool too_early) {
  Entry* entry = rolls_back() ? find(violation, true) : nullptr;
  if (entry == nullptr || entry->allowed) return;
  send_stack_once(*entry, worker);
  // The `retread` process keeps this until it has made it true.
  violation.outcome = Outcome::rolled_back;
  post(violation);
  offer_(too_early);
}

void Ledger::missed(const Worker& worker, const Violation& violation) {
  if (Entry* entry = find(violation, true)) send_stack_once(*entry, worker);
  post(violation);
}

void Ledger::send_stack_once(Entry& entry, const Worker& worker) {
  if (plan_.header().sends_stacks && !entry.has_stack.exchange(true)) send_stack_(worker, mailbox_);
}

void Ledger::forbid_all_again() {
  for (Entry& entry : entries_) entry.allowed = false;
  distinct_violations_ = 0;
}

void Ledger::avoided(const Worker& worker, const Violation& violation, std::int64_t now) {
  Entry* entry = find(violation, true);
  if (entry == nullptr) return;
  if (entry->total == 0 && !entry->has_stack.exchange(true)) {
    // On its own, so that the stack and the report are this thread's both.
    ++entry->total;
    if (plan_.header().sends_stacks) send_stack_(worker, mailbox_);
    return post(violation);
  }
  entry->thread = violation.thread;
  entry->other_thread = violation.other_thread;
  entry->unreported_time += violation.nanoseconds;
  ++entry->unreported;
  if (!std::has_single_bit(++entry->total) && violation.nanoseconds < kernel::nanoseconds_per_millisecond &&
      now - entry->reported_at < kernel::nanoseconds_per_second) {
    return;
  }
  // The count keeps, and the room is needed for what is new.
  if (mailbox_.is_crowded()) return;
  entry->reported_at = now;
  report_count(*entry);
}

void Ledger::report_count(Entry& entry) {
  if (entry.unreported == 0) return;
  Violation violation = violation_of(entry.key);
  violation.thread = entry.thread;
  violation.other_thread = entry.other_thread;
  violation.count = entry.unreported.exchange(0);
  violation.nanoseconds = entry.unreported_time.exchange(0);
  if (violation.count != 0) post(violation);
}

void Ledger::report_counts() {
  for (Entry& entry : entries_) report_count(entry);
}

void Ledger::forget_counts() {
  for (Entry& entry : entries_) {
    if (entry.unreported == 0) continue;
    entry.unreported = 0;
    entry.unreported_time = 0;
  }
}

void Ledger::switch_off(SiteId site, ViolationKind reason) {
  if (reason == ViolationKind::too_hot) (*this)[site].hot = true;
  if (!(*this)[site].off.exchange(true)) post({.kind = reason, .outcome = Outcome::observed, .site = site});
}

void Ledger::waive(SiteId site) {
  if (!(*this)[site].waived.exchange(true))
    post({.kind = ViolationKind::too_slow, .outcome = Outcome::observed, .site = site});
}

void Ledger::stop_protecting() {
  if (protecting_.exchange(false))
    post({.kind = ViolationKind::protection_off, .outcome = Outcome::observed});
}

void Ledger::post(const Violation& violation) {
  mailbox_.post(MessageKind::observer, {pointer_to<const char>(address_of(&violation)), sizeof violation});
}

}  // namespace retread
