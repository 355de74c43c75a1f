#include "analysis/atomic_sites.h"

#include "analysis/hand_offs.h"

namespace retread::analysis {
namespace {

bool is_in_atomics_library(const Frame& frame) {
  constexpr auto headers = std::to_array<std::string_view>(
      {"/atomic", "/bits/atomic_base.h", "/bits/atomic_futex.h", "/bits/atomic_wait.h", "/stdatomic.h"});
  constexpr auto scopes = std::to_array<std::string_view>(
      {"std::atomic", "std::__atomic", "std::__1::__cxx_atomic", "boost::atomics::"});
  return std::ranges::any_of(headers, [&](auto header) { return frame.source.file.ends_with(header); }) ||
         std::ranges::any_of(scopes, [&](auto scope) { return frame.function.starts_with(scope); }) ||
         frame.module.find("/libgomp.so") != std::string::npos;
}

bool could_be_atomic(const Operation& operation) {
  return !operation.stack.empty() &&
         (is_scalar(operation.form) || operation.form == Form::atomic || operation.form == Form::locked);
}

bool is_race_of_words(const Report& report) {
  return report.detector->kind == "data-race" && std::ranges::all_of(report.operations, could_be_atomic);
}

}  // namespace

bool AtomicSites::add(const Operation& operation, Verdict verdict) {
  unsigned& known = verdicts_[operation.instruction];
  return (std::exchange(known, known | verdict) & verdict) == 0;
}

bool AtomicSites::is_declared_atomic(const Operation& operation) {
  const Frame& frame = operation.stack.front();
  return operation.object.qualifier == Qualifier::is_atomic || is_in_atomics_library(frame) ||
         source_.names_atomic(frame.source, operation.kind, operation.object.variable);
}

void AtomicSites::note_polls(std::span<const Memo> memos) {
  for (const Memo& memo : memos) polls_[memo.key] |= memo.bits;
}

std::uint64_t AtomicSites::signs_of(const Operation& operation) const {
  const auto known = polls_.find(key_of(Topic::polls, name_of(operation.instruction)));
  return known != polls_.end() ? known->second : 0;
}

bool AtomicSites::is_provably_plain(const Operation& operation) {
  return operation.object.qualifier == Qualifier::is_plain && !is_declared_atomic(operation) &&
         source_.is_plain(operation.stack.front().source);
}

// What is written under a lock is meant to be read under it, so that takes more than a loop to explain.
bool AtomicSites::has_evidence(const Operation& operation, bool written_under_lock) {
  if (operation.form == Form::locked || is_declared_atomic(operation)) return true;
  const bool reads_plain =
      operation.kind == AccessKind::read && source_.is_plain(operation.stack.front().source);
  if (operation.form == Form::atomic) return !(reads_plain && written_under_lock);
  return operation.form == Form::word && signs_of(operation) == poll_waits &&
         !source_.has_line(operation.stack.front().source) && !written_under_lock;
}

// The frames are the instruction's own inlined ones, so the user's line holds for every execution of it.
bool AtomicSites::is_relaxed(const Operation& operation) {
  const auto caller = std::ranges::find_if_not(operation.stack, is_in_atomics_library);
  if (caller == operation.stack.end() || !is_users(*caller)) return false;
  const bool is_implicit =
      caller != operation.stack.begin() && caller[-1].function.find("operator") != std::string::npos;
  return !is_implicit && source_.is_relaxed(caller->source, operation.kind, operation.form);
}

bool AtomicSites::question(std::span<const Operation> atomics) {
  std::set<Address> locked;
  for (const Operation& operation : atomics) {
    if (operation.form == Form::locked) locked.insert(operation.object.address);
  }
  bool changed = false;
  for (const Operation& operation : atomics) {
    if (operation.stack.empty()) continue;
    if (is_relaxed(operation)) {
      changed |= add(operation, verdict_relaxed);
    } else if (operation.form == Form::locked) {
      continue;
    } else if ((signs_of(operation) & poll_claims) != 0 && !is_declared_atomic(operation)) {
      changed |= add(operation, verdict_plain);
      verdicts_[operation.instruction] &= ~verdict_atomic;
    } else if (!locked.contains(operation.object.address) && !verdicts_.contains(operation.instruction) &&
               is_provably_plain(operation)) {
      changed |= add(operation, verdict_plain);
    }
  }
  return changed;
}

// Evidence on one side alone is enough, because a location that atomics touch is atomic. It waits its turn,
// though: the race may be an artefact that the clearer cases explain, and its other side a plain access.
bool AtomicSites::learn_from(std::span<const Report> reports) {
  const auto sides_with_evidence = [this](const Report& report) {
    const bool locked = std::ranges::any_of(report.operations, [](const Operation& one) {
      return one.kind == AccessKind::write && !one.locks.empty();
    });
    return std::ranges::count_if(report.operations,
                                 [&](const Operation& one) { return has_evidence(one, locked); });
  };
  bool changed = false;
  for (long sides = 2; sides > 0 && !changed; --sides) {
    for (const Report& report : reports) {
      if (!is_race_of_words(report) || sides_with_evidence(report) != sides) continue;
      for (const Operation& operation : report.operations) {
        if (is_plain(operation.form) && is_declared_atomic(operation)) {
          changed |= add(operation, verdict_declared);
        } else if (operation.form == Form::word && (signs_of(operation) & poll_claims) == 0) {
          changed |= add(operation, verdict_atomic);
          // Each access hides the thread's next few, which would otherwise cost a replay apiece.
          if (operation.object.spot.module != 0) verdicts_[operation.object.spot] |= verdict_atomic;
        }
      }
    }
  }
  return changed;
}

std::vector<Report> AtomicSites::assume_hand_offs(std::span<const Report> reports,
                                                  std::span<const Memo> memos) {
  std::vector<const Report*> races;
  for (const Report& report : reports) {
    if (report.detector->kind == "data-race") races.push_back(&report);
  }
  const auto is_open_to_doubt = [this](const Operation& operation) {
    return !operation.stack.empty() && !source_.has_line(operation.stack.front().source) &&
           (signs_of(operation) & poll_claims) == 0;
  };
  std::vector<Report> assumed;
  for (const Report* race : HandOffs(memos).among(races)) {
    if (!std::ranges::all_of(race->operations, is_open_to_doubt)) continue;
    bool changed = false;
    for (const Operation& operation : race->operations) changed |= add(operation, verdict_atomic);
    if (changed) assumed.push_back(*race);
  }
  return assumed;
}

bool AtomicSites::explains(const Report& report) const {
  return is_race_of_words(report) &&
         std::ranges::all_of(report.operations, [this](const Operation& operation) {
           const auto known = verdicts_.find(operation.instruction);
           const unsigned enough =
               operation.form == Form::word ? verdict_declared | verdict_atomic : verdict_declared;
           return !is_plain(operation.form) || (known != verdicts_.end() && (known->second & enough) != 0);
         });
}

std::vector<Memo> AtomicSites::memos() const {
  std::vector<Memo> memos;
  memos.reserve(verdicts_.size());
  for (const auto& [spot, verdicts] : verdicts_)
    memos.push_back({key_of(Topic::instruction, name_of(spot)), verdicts});
  return memos;
}

}  // namespace retread::analysis
