#include "recorder/failure_watch.h"

#include <fmt/core.h>
#include <unistd.h>

#include <algorithm>

#include "common/messages.h"
#include "common/user_error.h"
#include "recorder/backtrace_taker.h"
#include "recorder/recording/manifest.h"
#include "supervisor/inspect/process.h"
#include "supervisor/launch/shared_session.h"

namespace retread {
namespace {

constexpr std::chrono::milliseconds look_interval{500};

}  // namespace

FailureWatch::FailureWatch(std::string folder, Session& session, const ReservedRoom& room)
    : folder_(std::move(folder)), session_(session), room_(room), next_look_(Clock::now() + look_interval) {
  session.keeps_backtraces = true;
}

void FailureWatch::note(const Message& message) {
  const auto question = carried_by<Question>(message, MessageKind::question);
  if (!question) return;
  bool answered = false;
  const auto answer = [&] {
    if (!std::exchange(answered, true)) session_.answer(*question);
  };
  standing_still_.erase(message.process);
  // The signal that ends a deadlock tells less than the deadlock did.
  if (!deadlocked_.contains(message.process)) {
    take(message.process, Ending{.signal = question->signal}.description(), {question->thread}, answer);
  }
  answer();
}

void FailureWatch::look() {
  const Clock::time_point start = Clock::now();
  if (start < next_look_) return;
  std::map<pid_t, BlockedThreads> seen;
  for (const pid_t process : descendants_of(getpid())) {
    BlockedThreads blocked = seen.emplace(process, process).first->second;
    const auto earlier = last_seen_.find(process);
    if (earlier == last_seen_.end() || deadlocked_.contains(process)) continue;
    blocked.keep_unchanged_since(earlier->second);
    look_at(process, blocked);
  }
  last_seen_ = std::move(seen);
  // However many threads there are, looking takes a small share of one core.
  constexpr int share = 200;
  next_look_ =
      start + std::clamp<Clock::duration>((Clock::now() - start) * share, look_interval, 20 * look_interval);
}

void FailureWatch::look_at(pid_t process, const BlockedThreads& blocked) {
  if (const std::set<pid_t> cycle = blocked.in_mutex_cycles(); !cycle.empty()) {
    deadlocked_.insert(process);
    standing_still_.erase(process);
    take(process, std::string(deadlock_cause), cycle);
    say(fmt::format("process {} is deadlocked; 'retread show' prints where from its recording", process));
  } else if (blocked.all() && standing_still_.insert(process).second) {
    take(process, "every thread waits for another", {});
  } else if (!blocked.all() && standing_still_.erase(process) != 0) {
    std::erase_if(snapshots_, [process](const auto& entry) { return entry.first == process; });
    store();
  }
}

void FailureWatch::record_hang(const std::string& cause) {
  for (const pid_t process : descendants_of(getpid())) {
    if (!deadlocked_.contains(process)) take(process, cause, {});
  }
}

void FailureWatch::forget_standstills() {
  try {
    if (std::erase_if(snapshots_,
                      [this](const auto& entry) { return standing_still_.contains(entry.first); }) != 0)
      store();
  } catch (const UserError& error) {
    warn_once(error.what());  // the program's status must come through
  }
}

void FailureWatch::take(pid_t process, const std::string& cause, const std::set<pid_t>& failed,
                        const std::function<void()>& let_go) {
  constexpr std::size_t most_snapshots = 32;
  try {
    const RawSnapshot backtraces(process, session_, failed, cause);
    if (let_go) let_go();
    Snapshot snapshot = backtraces.named();
    if (snapshot.threads.empty()) return;
    std::erase_if(snapshots_, [process](const auto& entry) { return entry.first == process; });
    // The first failures are the likeliest causes, and the last is how it ended.
    if (snapshots_.size() == most_snapshots) snapshots_.pop_back();
    snapshots_.emplace_back(process, std::move(snapshot));
    store();
  } catch (const UserError& error) {
    // A program that may be healthy gets no word from retread.
    if (!standing_still_.contains(process)) warn_once(error.what());
  }
}

void FailureWatch::store() const {
  std::vector<Snapshot> snapshots(snapshots_.size());
  std::ranges::transform(snapshots_, snapshots.begin(), [](const auto& entry) { return entry.second; });
  room_.lend([&] { store_snapshots(folder_, snapshots); });
}

}  // namespace retread
