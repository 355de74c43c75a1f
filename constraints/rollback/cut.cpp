#include "constraints/rollback/cut.h"

#include <sys/syscall.h>

#include <cerrno>
#include <map>
#include <optional>
#include <ranges>
#include <unordered_map>

#include "common/check.h"
#include "common/user_error.h"
#include "replayer/in_process/replay_part.h"
#include "runtime/base/kernel.h"
#include "runtime/syscalls/table.h"

namespace retread {
namespace {

constexpr auto unnoticed_calls = std::to_array<std::uint64_t>({SYS_futex,
                                                               SYS_nanosleep,
                                                               SYS_clock_nanosleep,
                                                               SYS_sched_yield,
                                                               SYS_clock_gettime,
                                                               SYS_clock_getres,
                                                               SYS_gettimeofday,
                                                               SYS_time,
                                                               SYS_getrandom,
                                                               SYS_getpid,
                                                               SYS_gettid,
                                                               SYS_getppid,
                                                               SYS_getuid,
                                                               SYS_geteuid,
                                                               SYS_getgid,
                                                               SYS_getegid,
                                                               SYS_getrusage,
                                                               SYS_getcpu,
                                                               SYS_sched_getaffinity,
                                                               SYS_sysinfo,
                                                               SYS_uname,
                                                               SYS_rt_sigaction,
                                                               SYS_rt_sigprocmask,
                                                               SYS_sigaltstack,
                                                               SYS_set_robust_list,
                                                               SYS_rseq,
                                                               SYS_tgkill,
                                                               SYS_mmap,
                                                               SYS_munmap,
                                                               SYS_mremap,
                                                               SYS_mprotect,
                                                               SYS_madvise,
                                                               SYS_brk,
                                                               SYS_clone,
                                                               SYS_clone3,
                                                               SYS_exit,
                                                               SYS_poll,
                                                               SYS_ppoll,
                                                               SYS_select,
                                                               SYS_pselect6,
                                                               SYS_stat,
                                                               SYS_fstat,
                                                               SYS_lstat,
                                                               SYS_newfstatat,
                                                               SYS_statx,
                                                               SYS_access,
                                                               SYS_getcwd,
                                                               SYS_readlink,
                                                               SYS_pread64});

bool is_call(const LoggedEvent& event) {
  return event.kind == EventKind::syscall || event.kind == EventKind::syscall_entry;
}

void refuse_if_unrecorded(const LoggedEvent& event) {
  if (event.kind == EventKind::stop) throw UserError("its log has been stopped");
  if (event.kind == EventKind::syscall && !kernel::failed(event.value) &&
      find_item(event.payload, ItemKind::unsupported))
    throw UserError("it made a system call that cannot be recorded");
}

bool is_committed(const LoggedEvent& event) {
  if (event.kind == EventKind::start || event.kind == EventKind::module) return true;
  // The signal has been taken from the kernel. A fault would happen again.
  if (event.kind == EventKind::signal) return !find_item(event.payload, ItemKind::fault_site);
  if (is_call(event) && find_item(event.payload, ItemKind::lasting)) return true;
  if (event.kind != EventKind::syscall || is_unnoticed(event.object)) return false;
  const bool did_nothing =
      event.value == -EINTR || event.value == -EAGAIN || event.value == restart_syscall ||
      (event.value == 0 && (event.object == SYS_epoll_wait || event.object == SYS_epoll_pwait));
  return !did_nothing || find_item(event.payload, ItemKind::output);
}

// A call that has begun a process. Unlike a thread, that cannot be taken back.
class ForkWatch {
 public:
  bool ends_with(const LoggedEvent& event) {
    if (event.kind == EventKind::syscall_entry)
      is_under_way_ |= find_item(event.payload, ItemKind::process).has_value();
    const bool returns =
        event.kind == EventKind::syscall && (event.object == SYS_clone || event.object == SYS_clone3);
    return returns && std::exchange(is_under_way_, false);
  }

 private:
  bool is_under_way_ = false;
};

bool is_taking(const LoggedEvent& event) {
  return event.kind == event_kind_of(SyncOp::mutex_lock) && (event.value == 0 || event.value == EOWNERDEAD);
}

// How an event takes part in the order of the events on one object.
struct Dependence {
  std::uint64_t object = 0;
  bool needs_earlier = false;
  bool needed_by_later = false;
};

// These stand in for addresses, which are never so low.
enum : std::uint64_t { address_space = 1, thread_numbers, unknown_mutex };

class CutFinder {
 public:
  CutFinder(Closure closure, const CutRequest& request) : closure_(closure), request_(request) {}

  void add_thread(ThreadId id, LogReader reader) {
    Log& log = logs_.emplace_back(Log{id, reader});
    std::uint64_t count = 0;
    std::unordered_map<std::uint64_t, std::uint64_t> depths;
    ForkWatch fork;
    std::vector<Words> words;
    for (LoggedEvent event; reader.next(event);) {
      refuse_if_unrecorded(event);
      ++count;
      if (event.kind != EventKind::syscall_entry) log.finished = count;
      if (is_taking(event)) ++depths[event.object];
      // What is released without having been taken was held at the checkpoint.
      if (event.kind == event_kind_of(SyncOp::mutex_unlock)) {
        std::uint64_t& depth = depths[event.object];
        if (depth == 0) log.held.insert(log.held.begin(), event.object);
        if (depth != 0) --depth;
      }
      start_time_ = std::min(start_time_, event.time);
      end_time_ = std::max(end_time_, event.time);
      if (!fork.ends_with(event) && !is_committed(event) && !is_seen_outside(event)) continue;
      const auto output = find_item(event.payload, ItemKind::output);
      if (output && output->first == 1) {
        words.push_back({event.time, logs_.size() - 1, log.committed, log.committed_time});
      } else {
        if (output || !words.empty())
          last_lasting_output_ = std::max(last_lasting_output_, output ? event.time : words.back().time);
        words.clear();
      }
      log.committed = count;
      log.committed_time = event.time;
    }
    words_.insert(words_.end(), words.begin(), words.end());
  }

  Cut find() {
    Cut cut;
    const auto failed = std::ranges::find(logs_, request_.failed_thread, &Log::thread);
    cut.dropped_writes = drop_last_words();
    for (const Log& log : logs_) last_effect_ = std::max(last_effect_, log.committed_time);
    if (failed != logs_.end() && request_.cause_is_recent) keep_before_ = failed->committed_time;
    if (closure_ == Closure::by_time) keep_before_ = last_effect_;
    for (Log& log : logs_) keep(log, closure_ == Closure::whole ? log.finished : log.committed);
    for (bool grew = true; grew;) {
      grew = false;
      for (Log& log : logs_) {
        const std::uint64_t more = needed_from(log);
        keep(log, more);
        grew = grew || more != 0;
      }
    }
    for (const Log& log : logs_) {
      RETREAD_INVARIANT(log.kept >= log.committed && log.last_time >= log.committed_time);
      cut.kept.push_back(
          {log.thread, log.kept,
           closure_ == Closure::whole || (runs_on(log) && log.thread != request_.failed_thread)});
    }
    RETREAD_INVARIANT(std::ranges::is_sorted(cut.kept, {}, &KeptEvents::thread));
    const std::uint64_t from = failed == logs_.end() || failed->kept == 0 ? last_effect_ : failed->last_time;
    cut.lost_cycles = end_time_ - std::max(from, std::min(start_time_, end_time_));
    return cut;
  }

 private:
  struct Log {
    ThreadId thread;
    LogReader rest;
    std::uint64_t committed = 0;
    std::uint64_t committed_time = 0;
    std::uint64_t finished = 0;  // all but the entry of a call that it is still in
    std::uint64_t kept = 0;
    std::uint64_t last_time = 0;           // of those kept
    std::vector<std::uint64_t> held = {};  // mutexes, in the order in which it took them
  };

  // A write to stderr, and what was committed before it.
  struct Words {
    std::uint64_t time;
    std::size_t log;
    std::uint64_t committed;
    std::uint64_t committed_time;
  };

  [[nodiscard]] bool is_seen_outside(const LoggedEvent& event) const {
    if (event.kind == EventKind::syscall) return request_.keeps_exits && event.object == SYS_exit;
    return (event.kind == EventKind::atomic || is_sync(event.kind)) &&
           std::ranges::any_of(request_.shared_memory, [&](const auto& range) {
             return event.object >= range.first && event.object < range.second;
           });
  }

  std::uint32_t drop_last_words() {
    std::uint32_t dropped = 0;
    std::ranges::sort(words_, std::greater(), &Words::time);
    for (const Words& words : words_) {
      if (words.time < std::max(last_lasting_output_, request_.last_words_from)) break;
      logs_[words.log].committed = words.committed;
      logs_[words.log].committed_time = words.committed_time;
      ++dropped;
    }
    return dropped;
  }

  [[nodiscard]] Dependence dependence_of(const LoggedEvent& event) const {
    constexpr unsigned word_bits = 3;
    if (event.kind == EventKind::atomic) return {event.object >> word_bits, true, true};
    if (event.kind == EventKind::load || event.kind == EventKind::idle_atomic)
      return {event.object >> word_bits, true, false};
    if (event.kind == EventKind::heap) return {address_space, true, true};
    if (event.kind == EventKind::thread_start) return {thread_numbers, true, false};
    if (event.kind == EventKind::syscall) {
      // Whoever joins the thread, or reuses its stack, takes that lock.
      if (event.object == SYS_exit) return {request_.stack_cache_lock >> word_bits, false, true};
      const SyscallInfo* info = find_syscall(static_cast<long>(event.object));
      if (info != nullptr && info->handling == Handling::clone) return {thread_numbers, true, true};
      return info != nullptr && info->handling == Handling::memory ? Dependence{address_space, true, true}
                                                                   : Dependence{};
    }
    if (!is_sync(event.kind)) return {};
    const SyncOp op = sync_op_of(event.kind);
    if (op == SyncOp::cond_wait) return {event.object, true, false};
    if (op == SyncOp::cond_signal || op == SyncOp::cond_broadcast) return {event.object, false, true};
    const bool counts =
        closure_ != Closure::loose || (op != SyncOp::mutex_lock && op != SyncOp::mutex_unlock);
    return {event.object, counts, counts};
  }

  void keep(Log& log, std::uint64_t count) {
    for (LoggedEvent event; count != 0 && log.rest.next(event); --count) {
      ++log.kept;
      log.last_time = event.time;
      const auto raise = [&event](std::uint64_t& time) { time = std::max(time, event.time); };
      if (const Dependence dependence = dependence_of(event); dependence.needs_earlier)
        raise(last_need_[dependence.object]);
      if (is_taking(event)) {
        raise(last_taken_[log.held.emplace_back(event.object)]);
        raise(last_taken_[unknown_mutex]);
      } else if (event.kind == event_kind_of(SyncOp::cond_wait)) {
        // It was taken before the checkpoint, and may be any.
        if (log.held.empty()) log.held.push_back(unknown_mutex);
        raise(last_taken_[log.held.back()]);
        raise(last_taken_[unknown_mutex]);
      } else if (event.kind == event_kind_of(SyncOp::mutex_unlock)) {
        if (const auto held = std::find(log.held.rbegin(), log.held.rend(), event.object);
            held != log.held.rend())
          log.held.erase(held.base() - 1);
      }
    }
  }

  static std::uint64_t time_for(const std::unordered_map<std::uint64_t, std::uint64_t>& times,
                                std::uint64_t object) {
    const auto found = times.find(object);
    return found == times.end() ? 0 : found->second;
  }

  // What it wrote after its last kept event may have been read, without a lock, before other kept events.
  [[nodiscard]] bool runs_on(const Log& log) const {
    LogReader reader = log.rest;
    LoggedEvent next;
    return closure_ == Closure::by_time ? log.last_time < keep_before_
                                        : reader.next(next) && next.time < keep_before_;
  }

  // How many more of the thread's events the kept ones need.
  [[nodiscard]] std::uint64_t needed_from(const Log& log) const {
    // A mutex that another thread takes later must be released first, by an unlock or by a condition wait.
    std::map<std::uint64_t, std::uint64_t> wanted;
    for (const std::uint64_t mutex : log.held) wanted[mutex] = time_for(last_taken_, mutex);
    std::uint64_t needed = 0;
    std::uint64_t count = 0;
    std::uint64_t entered = 0;
    LogReader reader = log.rest;
    for (LoggedEvent event; reader.next(event);
         entered = event.kind == EventKind::sync_entry ? event.time : 0) {
      ++count;
      const Dependence dependence = dependence_of(event);
      // All who have met at a barrier pass it, or none.
      const std::uint64_t began =
          event.kind == event_kind_of(SyncOp::barrier_wait) && entered != 0 ? entered : event.time;
      const bool early = event.time < keep_before_ && event.kind != EventKind::syscall_entry &&
                         event.kind != EventKind::sync_entry;
      const bool holds_up =
          std::ranges::any_of(wanted, [&](const auto& mutex) { return event.time < mutex.second; });
      const bool releases =
          event.kind == event_kind_of(SyncOp::mutex_unlock) || event.kind == EventKind::sync_entry;
      if (early || (holds_up && releases) ||
          (dependence.needed_by_later && began < time_for(last_need_, dependence.object)))
        needed = count;
      if (event.kind == event_kind_of(SyncOp::mutex_unlock)) wanted.erase(event.object);
    }
    return needed;
  }

  Closure closure_;
  const CutRequest& request_;
  std::vector<Words> words_;  // each thread's since its last other effect
  std::uint64_t last_lasting_output_ = 0;
  std::vector<Log> logs_;
  std::unordered_map<std::uint64_t, std::uint64_t>
      last_need_;  // by object: the latest kept event that needs the earlier ones
  std::unordered_map<std::uint64_t, std::uint64_t> last_taken_;  // by mutex
  std::uint64_t last_effect_ = 0;
  std::uint64_t keep_before_ = 0;
  std::uint64_t start_time_ = UINT64_MAX;
  std::uint64_t end_time_ = 0;
};

}  // namespace

bool is_unnoticed(std::uint64_t syscall_number) {
  return std::ranges::count(unnoticed_calls, syscall_number) != 0;
}

std::uint64_t last_effect_in(std::span<const Chunk> chunks) {
  for (const Chunk& chunk : std::views::reverse(chunks)) {
    std::uint64_t time = 0;
    LogReader reader({&chunk, 1});
    for (LoggedEvent event; reader.next(event);) {
      const auto output = find_item(event.payload, ItemKind::output);
      if (is_committed(event) && !(output && output->first == 1)) time = event.time;
    }
    if (time != 0) return time;
  }
  return 0;
}

Cut find_cut(std::span<const Chunk> index, Closure closure, const CutRequest& request) {
  CutFinder finder(closure, request);
  while (!index.empty()) {
    const std::span<const Chunk> chunks = chunks_of(index, index.front().process, index.front().thread);
    finder.add_thread(index.front().thread, LogReader(chunks));
    index = index.subspan(chunks.size());
  }
  return finder.find();
}

std::vector<Bytes> dropped_bytes(std::span<const Chunk> index, const Cut& cut) {
  std::vector<Bytes> dropped;
  std::map<ThreadId, std::uint64_t> left;
  for (const KeptEvents& kept : cut.kept) left[kept.thread] = kept.count;
  for (const Chunk& chunk : index) {
    Bytes rest = chunk.events;
    ChunkCodec codec;
    std::uint64_t& count = left[chunk.thread];
    for (LoggedEvent event; count != 0 && codec.decode(rest, event);)
      count -= event.kind == EventKind::handover ? 0 : 1;
    if (!rest.empty() && rest[0] != 0) dropped.push_back(rest);
  }
  RETREAD_INVARIANT(std::ranges::all_of(left, [](const auto& entry) { return entry.second == 0; }));
  return dropped;
}

}  // namespace retread
