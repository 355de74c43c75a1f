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
#include "events/probes/ticks.h"
#include "events/sync.h"
#include "runtime/base/relay.h"

namespace retread {

// Who decides the order of events and the results of system calls.
enum class Activity : std::uint8_t { run, record, replay };

// Who watches the program's accesses.
enum class Watcher : std::uint8_t { none, learner, race_finder, analyser, explorer };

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
    executing,  // `path`, which the answer may change, as the recording's `process`
    failing,    // with `signal`, unless the process is rolled back
    violating,  // a constraint, likewise
  };

  Topic topic;
  std::uint32_t process = 0;
  Address path = 0;
  int signal = 0;
  int thread = 0;               // the kernel's id
  std::uint32_t rollbacks = 0;  // that the process had had by then
  std::uint64_t time = 0;       // as the log counts it
  bool is_fault = false;        // failing: the signal is none that the thread has sent itself
  bool is_presumed = false;  // violating: nobody has seen it do harm, and the user has not ruled stalls out
  bool too_early = false;    // violating: the thread is ahead of an access that it needs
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

// What another process needs to find its way about in the runtime's memory. Only the library's own address
// differs between the processes of a run.
struct Landmarks {
  std::uint64_t first_module;    // Runtime::first_module, from the library's start
  std::uint64_t process_number;  // SessionLink::process, likewise
  std::uint64_t thread_offset;   // CurrentThread::offset, likewise
  std::uint64_t tls_module_id;   // in the loader's link_map
  std::uint64_t refit_guards;    // the enforcer's function of that name, from the library's start
  // The library's code in a process that was restored from a checkpoint, where it is mapped from no file.
  std::array<Address, 2> restored_runtime;
};

// What the runtime has to do otherwise in a replay.
struct Origin {
  bool is_serial;     // the recording was made in serial mode
  bool is_version_3;  // or earlier
  bool under_rr;
};

// What rollback asks of the runtime.
struct Succession {
  bool armed;     // a process that is about to fail asks a Question first
  bool replaces;  // this is a rehearsal: a replay whose end becomes the state of a live process
  bool takes_checkpoints;
  bool is_dumped;  // by CRIU
};

struct Session {
  // Each of these folders keeps a part of its own here, which the runtime knows nothing of.
  enum class Owner : std::uint8_t { recorder, replayer, rollback };

  static constexpr std::size_t runtime_path_length = 255;
  using Path = std::array<char, 4096>;

  // Set by the `retread` process before the program starts.
  Activity activity;
  Watcher watcher;
  bool serial;             // one thread at a time, under dense probes
  Ticking ticking;         // in a replay that is to be debugged
  bool one_output_stream;  // stdout and stderr are the same file
  bool keeps_backtraces;   // a recorded process that a signal kills asks a Question first
  bool checks_lifetimes;   // in serial mode; see lifetimes.h
  Origin origin;
  Succession succession;
  Path tool_path;
  Path runtime_path;  // padded with leading slashes to runtime_path_length
  Path cache_folder;
  Extent named_sites;   // of Site, sorted: plain accesses to record as if they were atomic
  Extent sparse_sites;  // of SparseSite, sorted by site
  Extent attachment;    // the watcher's own input
  Extent guards;        // the enforcer's plan; empty without an enforcer

  std::atomic<std::int64_t> run_time;  // in nanoseconds, when the `retread` process last looked
  std::atomic<bool> abandoned;         // the `retread` process has been killed
  std::atomic<std::uint32_t> runtimes_started;
  Landmarks landmarks;
  alignas(64) std::array<std::array<std::byte, 16384>, 3> parts;  // by Owner
  std::array<kernel::FutexWord, 64> answers;
  std::array<ImagePiece, 64> image_pieces;  // each belongs to the thread that waits for that answer
  Relay relay;
  Mailbox mailbox;

  // Whether the threads were, or are being, recorded side by side.
  [[nodiscard]] bool is_parallel() const {
    return activity == Activity::replay ? !origin.is_serial : !serial;
  }
  // See side_stack.h. A checkpoint tells by the stack pointer whether a thread is in a handler.
  [[nodiscard]] bool has_side_stacks() const {
    return activity != Activity::run && is_parallel() && !succession.takes_checkpoints;
  }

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

  // Like all of the session, it starts as zeroes.
  template <typename Part, Owner owner>
  [[nodiscard]] Part& part() const {
    static_assert(sizeof(Part) <= sizeof parts[0]);
    return *pointer_to<Part>(address_of(&parts[static_cast<std::size_t>(owner)]));
  }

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
