#include "recorder/backtrace_taker.h"

#include <fmt/core.h>
#include "events/sync.h"
#include "runtime/thread.h"
#include "supervisor/inspect/unwinder.h"
#include "supervisor/symbols/symbols.h"

namespace retread {
namespace {

// Of the runtime's frames, those that the program has called are kept.
std::vector<RecordedFrame> visible_frames(const std::vector<Unwinder::Frame>& frames,
                                          const RuntimeView& view) {
  std::vector<RecordedFrame> visible;
  for (auto frame = frames.begin(); frame != frames.end(); ++frame) {
    const auto caller = std::next(frame);
    const bool called =
        caller != frames.end() && caller->at_return_address && !view.in_runtime(caller->instruction());
    if (view.in_runtime(frame->instruction()) && !called) continue;
    const auto place =
        view.file_place_of(frame->instruction()).value_or(RuntimeView::FilePlace{"", frame->instruction()});
    visible.push_back({place.path, place.offset, "", "", view.in_runtime(frame->instruction()) ? -1 : 0});
  }
  return visible;
}

struct Wait {
  std::string_view what;  // empty for a join
  Address object = 0;
  std::uint32_t thread = 0;  // that has to move first, if that is known
};

std::optional<Wait> wait_of(const ForeignObject<Thread>& thread, const ProcessMemory& memory,
                            const std::map<Address, std::uint32_t>& by_handle,
                            const std::map<int, std::uint32_t>& by_id) {
  if (thread->sync_call == nullptr) return std::nullopt;
  const ForeignObject<SyncCall> call(memory, address_of(thread->sync_call));
  const Address object = call->object;
  const auto owner = [&](std::size_t offset) {
    const auto found = by_id.find(memory.get<int>(object + offset));
    return found == by_id.end() ? 0 : found->second;
  };
  switch (call->op) {
    case SyncOp::mutex_lock:
      return Wait{"mutex", object, owner(offsetof(pthread_mutex_t, __data.__owner))};
    case SyncOp::read_lock:
    case SyncOp::write_lock:
      return Wait{"reader-writer lock", object, owner(offsetof(pthread_rwlock_t, __data.__cur_writer))};
    case SyncOp::cond_wait:
      return Wait{"condition variable", object};
    case SyncOp::sem_wait:
      return Wait{"semaphore", object};
    case SyncOp::barrier_wait:
      return Wait{"barrier", object};
    case SyncOp::join:
      return by_handle.contains(object) ? std::optional(Wait{"", 0, by_handle.at(object)}) : std::nullopt;
    default:
      return std::nullopt;
  }
}

std::string words_for(const Wait& wait) {
  if (wait.what.empty()) return fmt::format("the end of thread {}", wait.thread);
  const std::string object = fmt::format("the {} at {:#x}", wait.what, wait.object);
  return wait.thread == 0 ? object : fmt::format("thread {}, which holds {}", wait.thread, object);
}

// An inlined call becomes a frame of its own.
std::vector<RecordedFrame> with_names(const std::vector<RecordedFrame>& frames, Symbols& symbols) {
  std::vector<RecordedFrame> named;
  for (const RecordedFrame& frame : frames) {
    std::vector<SourceFrame> sources = symbols.frames_at(frame.module, frame.offset);
    if (sources.empty()) sources.emplace_back();
    if (frame.line < 0) {
      // A wrapper has the name of the function that it stands for. The rest of the runtime is not the user's
      // concern.
      const std::string& function = sources.back().function;
      if (!function.empty() && !function.starts_with("retread"))
        named.push_back({frame.module, frame.offset, function, "", 0});
      continue;
    }
    for (const auto& [function, source] : sources)
      named.push_back({frame.module, frame.offset, function, source.file, source.line});
  }
  return named;
}

}  // namespace

RawSnapshot::RawSnapshot(pid_t process, const Session& session, const std::set<pid_t>& failed,
                         std::string cause)
    : snapshot_{0, std::move(cause), {}} {
  constexpr std::size_t most_frames = 128;
  const StoppedThreads stopped(process);
  if (stopped.all().empty()) return;
  const pid_t any = stopped.all().begin()->first;
  const ProcessMemory memory(any);
  const RuntimeView view(any, memory, session);
  if (!view.has_runtime()) return;
  snapshot_.process = view.process_number();
  Unwinder unwinder(any, memory, view);
  std::vector<ForeignObject<Thread>> records;
  std::map<Address, std::uint32_t> by_handle;
  std::map<int, std::uint32_t> by_id;
  for (const auto& [thread, signal] : stopped.all()) {
    const std::optional<CpuRegisters> registers = registers_of(thread);
    if (!registers) continue;
    const std::string name = proc_file(thread, "comm");
    const ForeignObject<Thread>& record = records.emplace_back(memory, view.record_of(*registers));
    by_handle[record->handle] = by_id[record->kernel_id] = number_of(record->id);
    snapshot_.threads.push_back({number_of(record->id), name.substr(0, name.rfind('\n')),
                                 failed.contains(thread),
                                 visible_frames(unwinder.frames(*registers, most_frames), view)});
  }
  for (std::size_t index = 0; index < records.size(); ++index) {
    ThreadBacktrace& thread = snapshot_.threads[index];
    // One that has crashed inside a call waits for nothing.
    if (thread.failed && snapshot_.cause != deadlock_cause) continue;
    const std::optional<Wait> wait = wait_of(records[index], memory, by_handle, by_id);
    if (!wait) continue;
    thread.waits_for = words_for(*wait);
    if (const auto place = view.file_place_of(wait->object))
      awaited_[thread.thread] = {place->path, place->offset, "", "", 0};
  }
}

Snapshot RawSnapshot::named() const {
  Snapshot snapshot = snapshot_;
  Symbols symbols;
  for (ThreadBacktrace& thread : snapshot.threads) {
    thread.frames = with_names(thread.frames, symbols);
    const auto place = awaited_.find(thread.thread);
    if (place == awaited_.end()) continue;
    if (const std::optional<Variable> variable =
            symbols.variable_at(place->second.module, place->second.offset))
      thread.waits_for += fmt::format(" (`{}`{})", variable->name,
                                      variable->offset == 0 ? "" : fmt::format("+{}", variable->offset));
  }
  std::ranges::sort(snapshot.threads, {},
                    [](const ThreadBacktrace& thread) { return std::pair(!thread.failed, thread.thread); });
  return snapshot;
}

}  // namespace retread
