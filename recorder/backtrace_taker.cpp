#include "recorder/backtrace_taker.h"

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

Snapshot unwind_all(pid_t process, const Session& session, const std::set<pid_t>& failed) {
  constexpr std::size_t most_frames = 128;
  const StoppedThreads stopped(process);
  if (stopped.all().empty()) return {};
  const pid_t any = stopped.all().begin()->first;
  const ProcessMemory memory(any);
  const RuntimeView view(any, memory, session);
  if (!view.has_runtime()) return {};
  Unwinder unwinder(any, memory, view);
  std::vector<ThreadBacktrace> threads;
  for (const auto& [thread, signal] : stopped.all()) {
    const std::optional<CpuRegisters> registers = registers_of(thread);
    if (!registers) continue;
    const std::string name = proc_file(thread, "comm");
    threads.push_back({number_of(view.thread_of(*registers)), name.substr(0, name.rfind('\n')),
                       failed.contains(thread),
                       visible_frames(unwinder.frames(*registers, most_frames), view)});
  }
  return {view.process_number(), "", std::move(threads)};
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

Snapshot take_snapshot(pid_t process, const Session& session, const std::set<pid_t>& failed,
                       const std::function<void()>& let_go) {
  Snapshot snapshot = unwind_all(process, session, failed);
  if (let_go) let_go();
  Symbols symbols;
  for (ThreadBacktrace& thread : snapshot.threads) thread.frames = with_names(thread.frames, symbols);
  std::ranges::sort(snapshot.threads, {},
                    [](const ThreadBacktrace& thread) { return std::pair(!thread.failed, thread.thread); });
  return snapshot;
}

}  // namespace retread
