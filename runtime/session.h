// What the `retread` process and the runtime share: one memory file, mapped by both.
//
// The program finds it through two variables that come last in its environment, in this order:
//   LD_PRELOAD=<Session::runtime_path>[:<the program's own LD_PRELOAD>]
//   RETREAD_SESSION=<see SessionLink>
// Both have a fixed length, so that the stack starts at the same address in a replay. The runtime takes them
// out before the program looks, and puts them back for each execve. Both sides come from one build, so this
// layout is no stored format.
#pragma once

#include <array>
#include <span>

#include "events/base/text.h"
#include "events/event.h"
#include "runtime/base/mailbox.h"

namespace retread {

// Who decides the order of events and the results of system calls.
enum class Activity : std::uint8_t { run, record, replay };

// Who watches the program's accesses.
enum class Watcher : std::uint8_t { none, learner, race_finder, analyser, explorer };

struct ScheduleSettings {
  std::uint64_t seed = 0;
  // The mean number of steps between forced switches at synchronisation calls and at memory accesses. Zero
  // means none beyond the time slice.
  std::uint32_t sync_switch_interval = 0;
  std::uint32_t access_switch_interval = 0;
  // Whether a sleeping thread may be picked while others can run. The clock jumps to its deadline.
  bool wake_sleepers_early = false;
  // Whether the clock jumps ahead when every thread waits for time or for another thread.
  bool skip_idle_time = false;
  // Whether a deadlock ends the process, with a MessageKind::deadlock.
  bool end_on_deadlock = false;
};

// When the code between two events of a thread, a *segment*, runs in the replay of a parallel recording.
enum class SegmentPolicy : std::uint8_t {
  free,   // as soon as it can, beside other threads
  early,  // alone, straight after the event that begins it
  late,   // alone, straight before the event that ends it
};

// What a replay does when a call takes other data than it did. See replayer/in_process/data_checks.h.
enum class DataCheck : std::uint8_t {
  strict,
  ignore,           // warns, unless the data is to be printed
  list,             // stains the stack, and posts a hash of each difference
  excuse_unsteady,  // stains it otherwise, and ignores the differences that are not in that list
};

// A place to probe in the sparse density. Guards are probed in the dense one too.
struct SparseSite {
  // For the last two, the site may be any byte of its instruction.
  enum class Use : std::uint8_t { access, mark, guard, guard_after };
  Site site;
  Use use;
};

// An array that follows the Session in its file.
struct Extent {
  std::uint64_t offset = 0;
  std::uint64_t size = 0;  // in bytes
};

struct ModuleNotice {
  BuildId build_id;
  Address base;
  bool is_program;
  std::array<char, 1900> path;
};

// A thread waits until the `retread` process has acted on this and called Session::answer.
struct Question {
  enum class Topic : std::uint8_t {
    dying,      // of `signal`: the last chance for backtraces
    executing,  // the program that is `process` in a packed recording
    failing,    // with `signal`, unless the process is rolled back
    violating,  // a constraint, likewise
    resuming,   // a rolled-back process has replayed all that is kept
  };

  Topic topic;
  std::uint32_t process = 0;
  int signal = 0;
  int thread = 0;          // the kernel's id
  bool too_early = false;  // violating: the thread is ahead of an access that it needs
};

// A process that cannot scan a module for itself has the `retread` process do it, and fetches the image.
struct ImageRequest {
  int thread = 0;            // as in a Question
  std::uint64_t offset = 0;  // of the piece that is wanted
  std::array<char, 96> build_id{};
  std::array<char, 64> density{};
  std::array<char, 1800> path{};
};

struct ImagePiece {
  bool failed;         // the pieces are the text of an error
  std::uint64_t size;  // of them all
  std::array<char, 16 << 10> bytes;
};

// For `replay --gdb`.
struct Debugging {
  bool wanted;
  std::uint32_t process;  // its number in the recording
  ThreadId stop_thread;   // stops as it makes its event number `stop_event`, counted from 1
  std::uint64_t stop_event;
  kernel::FutexWord process_id;  // set when it waits for the debugger
  kernel::FutexWord attached;
};

struct KeptEvents {
  ThreadId thread;
  std::uint64_t count;
  // The code after the last of them is replayed too, up to the next. Otherwise the thread stops before it.
  bool runs_on;

  bool operator==(const KeptEvents&) const = default;
};

// How a process that replaces a failed one replays its log, and goes on from there.
struct RollbackPlan {
  bool armed;                    // a process that is about to fail asks a Question first
  bool replaces;                 // false for the first process
  Extent kept_events;            // of KeptEvents, sorted; a thread that is missing keeps none
  Extent closed_on_exec;         // of int: such descriptors among those that it inherits
  std::atomic<bool> taken_over;  // the failed process is killed, whatever becomes of retread
  ThreadId failed_thread;        // none if the threads need no steering
  bool too_early;                // it was, so it first tries going last
  std::uint32_t attempt;         // from 0, at this failure
  std::int64_t lost_time;  // how long the failed thread ran after the last of its events that is kept, in ns

  // Set by the runtime.
  Address stack_cache_lock;
  std::atomic<int> process_id;  // of the first process, or the one that stands in its place
  // One more than the number of a system call whose effect no other process can take over.
  std::atomic<long> bound_by;
};

// Where in the recording a checkpoint was taken.
struct LogPosition {
  std::uint64_t offset = 0;  // in the events file: all earlier chunks are over, and no later one has begun
  std::uint32_t process = 0;
  std::uint32_t earlier_processes = 0;    // how many others had begun a log
  std::array<std::uint32_t, 2> writes{};  // to the output streams

  bool operator==(const LogPosition&) const = default;
};

// The first process forks a *snapshot* of itself, for CRIU to dump.
// constraints/rollback/in_process/snapshot.h says how.
struct Checkpointing {
  enum class Refusal : std::uint8_t { none, busy_threads, children, no_fork, filtered };

  bool enabled;
  bool at_start;  // each program that the first process runs begins with a snapshot
  // Asks for one: for how many nanoseconds threads may wait for the others to come to rest.
  std::atomic<std::int64_t> wanted;

  // Set by the runtime, and cleared by the `retread` process once it has read the rest.
  std::atomic<int> snapshot;  // a child of retread's
  std::atomic<Refusal> refusal;
  LogPosition position;
  std::atomic<std::int64_t> paused;  // for how many nanoseconds threads have been held so far
  kernel::FutexWord detached;        // the snapshot shares nothing with the process any more
};

// What another process needs to find its way about in the runtime's memory. Only the library's own address
// differs between the processes of a run.
struct Landmarks {
  std::uint64_t first_module;    // Runtime::first_module, from the library's start
  std::uint64_t process_number;  // SessionLink::process, likewise
  std::uint64_t current_thread;  // from the thread pointer
  std::uint64_t tls_module_id;   // in the loader's link_map
  // The library's code in a process that was restored from a checkpoint, where it is mapped from no file.
  std::array<Address, 2> restored_runtime;
};

// The order of writes to the stdout or stderr that the program started with, across all its processes.
struct OutputStream {
  kernel::FutexWord lock;            // in a replay, the number of processes that wait for their turn
  std::atomic<std::uint64_t> clock;  // the time of the last
  kernel::FutexWord writes;          // how many have been made
  std::uint32_t shown;               // how many an earlier attempt at this replay has already printed
};

struct Session {
  static constexpr std::size_t runtime_path_length = 255;
  using Path = std::array<char, 4096>;

  // Set by the `retread` process before the program starts.
  Activity activity;
  Watcher watcher;
  bool serial;  // one thread at a time, under dense probes
  ScheduleSettings schedule;
  Path tool_path;
  Path runtime_path;  // padded with leading slashes to runtime_path_length
  Path cache_folder;
  Path events_path;             // empty in a recording run whose events are thrown away
  std::uint64_t events_start;   // a replay begins at this offset of the file
  std::uint64_t events_origin;  // the offset that the file's first byte had when it was recorded
  bool one_output_stream;       // stdout and stderr are the same file
  bool discard_output;          // a replay checks its output but prints nothing
  DataCheck data_check;
  Extent steady_differences;        // of std::uint64_t, sorted
  bool replays_version_3;           // or earlier
  bool allows_missed_calls;         // for a tracer that cannot bear their being stopped
  bool serial_recording;            // the recording under replay was made in serial mode
  bool keeps_backtraces;            // a recorded process that a signal kills asks a Question first
  std::uint64_t events_size_limit;  // zero for none
  Path packed_folder;               // an unpacked recording that holds its programs and libraries
  Extent named_sites;               // of Site, sorted: plain accesses to record as if they were atomic
  Debugging debugging;
  RollbackPlan rollback;
  Checkpointing checkpointing;
  std::atomic<bool> abandoned;  // the `retread` process has been killed
  SegmentPolicy segment_policy;
  Extent placements;              // of Placement (replayer/in_process/placement.h), sorted
  std::uint64_t find_races_from;  // the number of a process's events after which the race finder watches
  Extent sparse_sites;            // of SparseSite, sorted by site
  std::uint64_t sparse_sites_hash;
  Extent attachment;  // the watcher's own input
  Extent guards;      // the enforcer's plan; empty without an enforcer

  // Kept by the runtime.
  std::atomic<std::uint32_t> runtimes_started;
  std::atomic<std::uint32_t> processes_numbered;   // how many have begun a log
  std::atomic<std::uint32_t> last_process_number;  // a failed fork or execve leaves a gap
  std::atomic<std::uint64_t> events_file_size;
  std::atomic<bool> recording_stopped;
  std::atomic<std::uint32_t> replays_finished;  // processes that have replayed their last event
  std::atomic<std::uint64_t> replay_progress;   // grows with every replayed event
  // Of those processes: their events, and the time of the last.
  std::atomic<std::uint64_t> replayed_events;
  std::atomic<std::uint64_t> replayed_until;
  std::atomic<bool> log_was_stopped;  // one ended where the recording had stopped
  std::atomic<bool> log_ran_out;  // one had no more events, and had neither exited nor taken a fatal signal
  // Where the first divergence was: the process's number plus one, and how many of its events had been
  // replayed.
  std::atomic<std::uint32_t> diverged_process;
  std::uint64_t diverged_after;
  std::atomic<bool> diverged_in_written_data;
  std::array<OutputStream, 2> output;
  Landmarks landmarks;
  std::array<kernel::FutexWord, 64> answers;
  std::array<ImagePiece, 64> image_pieces;  // each belongs to the thread that waits for that answer
  Mailbox mailbox;

  kernel::FutexWord& answer_for(int thread) {
    return answers[static_cast<std::size_t>(thread) % answers.size()];
  }
  ImagePiece& image_piece_for(int thread) {
    return image_pieces[static_cast<std::size_t>(thread) % answers.size()];
  }
  void answer(int thread) {
    answer_for(thread) = static_cast<std::uint32_t>(thread);
    kernel::futex_wake(answer_for(thread), INT_MAX, kernel::Sharing::processes);
  }
  void answer(const Question& question) { answer(question.thread); }

  template <typename T>
  [[nodiscard]] std::span<const T> view(Extent extent) const {
    return {pointer_to<const T>(address_of(this) + extent.offset), extent.size / sizeof(T)};
  }
};

// systemd tells a service its own process id in some variables. They get this value, which is as long as the
// longest id, and the runtime fills it in.
inline constexpr std::string_view own_id_placeholder = "retread";
inline constexpr std::array<std::string_view, 3> own_id_variables{
    "LISTEN_PID=", "WATCHDOG_PID=", "SYSTEMD_EXEC_PID="};

// The value of RETREAD_SESSION: five hexadecimal fields of 16 digits each.
struct SessionLink {
  static constexpr std::string_view variable = "RETREAD_SESSION=";
  static constexpr int field_width = 16;

  // The session is /proc/<supervisor>/fd/<descriptor>; or with this bit there, the segment with that id.
  static constexpr std::uint64_t segment = std::uint64_t{1} << 32U;
  std::uint64_t supervisor = 0;
  std::uint64_t descriptor = 0;
  // The number under which the new program is recorded.
  std::uint64_t process = 0;
  // Bit n says that descriptor n leads to the original stdout, or stderr.
  std::uint64_t stdout_descriptors = 1U << 1U;
  std::uint64_t stderr_descriptors = 1U << 2U;

  // As runtime/base/shared_memory.h takes it.
  [[nodiscard]] Text session_name() const {
    if ((descriptor & segment) != 0) return Text() << (descriptor & ~segment);
    return Text() << "/proc/" << supervisor << "/fd/" << descriptor;
  }

  [[nodiscard]] Text to_variable() const {
    Text text;
    text << variable;
    for (auto field : {supervisor, descriptor, process, stdout_descriptors, stderr_descriptors}) {
      text << Hex{field, field_width};
    }
    return text;
  }
};

}  // namespace retread
