// All that a recording holds besides its events. docs/formats.md describes the file.
#pragma once

#include <chrono>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "recorder/in_process/format.h"
#include "recorder/in_process/recorder_part.h"

namespace retread {

inline constexpr std::string_view manifest_file_name = "manifest.json";
inline constexpr std::string_view events_file_name = "events";
inline constexpr std::string_view schedule_file_name = "schedule.json";
inline constexpr std::string_view backtraces_file_name = "backtraces.json";

struct RecordedModule {
  std::string path;
  std::string build_id;  // in hexadecimal
  // Of what the loader maps. Absent if the file had gone before retread could read it.
  std::optional<std::uint64_t> contents_hash;
  bool is_program = false;
  // Not stored. In a packed recording `path` leads to the copy, and this is where the original was.
  std::string original_path = {};

  bool operator==(const RecordedModule&) const = default;
};

// The plain accesses of one module whose order `record -c` has recorded.
struct NamedSites {
  std::string build_id;
  std::vector<std::uint64_t> offsets;

  bool operator==(const NamedSites&) const = default;
};

// How the first process ended.
struct Ending {
  int exit_code = 0;
  int signal = 0;  // that killed it, or zero
  std::chrono::nanoseconds duration{};
  bool recording_stopped = false;  // the log ends before the run did

  static Ending from_wait_status(int status);

  // As a shell reports it.
  [[nodiscard]] int exit_status() const { return signal != 0 ? 128 + signal : exit_code; }
  // "exited with status 3", "killed by SIGSEGV".
  [[nodiscard]] std::string description() const;

  bool operator==(const Ending&) const = default;
};

// What is known only once no process writes to the events any more.
struct Seal {
  std::uint32_t processes = 0;
  std::uint64_t events_size = 0;
  std::uint64_t events_checksum = 0;

  bool operator==(const Seal&) const = default;
};

// Where a recording begins that has dropped the start of its run.
struct RecordedCheckpoint {
  std::uint64_t number = 0;    // which names the folder of its images
  std::uint64_t checksum = 0;  // of those
  LogPosition position;
  std::chrono::nanoseconds time{};  // since the program started
  bool is_alone = false;            // only that process is replayed

  bool operator==(const RecordedCheckpoint&) const = default;
};

struct Manifest {
  std::uint32_t format_version = recording_format_version;

  // As given to execve. Any of these may hold any bytes but zero.
  std::string path;
  std::vector<std::string> arguments;
  std::vector<std::string> environment;

  std::string working_folder;     // empty if it had been deleted
  std::uint64_t stack_limit = 0;  // decides where the kernel puts mappings
  bool serial = false;
  bool one_output_stream = false;
  bool shares_memory = false;  // between its processes
  bool in_turns = false;       // the threads of a process have passed a baton
  std::chrono::sys_seconds started{};
  std::vector<RecordedModule> modules;
  std::vector<RecordedModule> other_files;  // that the kernel and the loader have read, such as scripts
  std::vector<std::string> executed;        // the absolute path of each execve
  std::vector<NamedSites> named_sites;
  std::vector<std::string> warnings;
  std::uint64_t cycles_per_second = 0;  // of the events' times; zero when unknown

  std::optional<RecordedCheckpoint> checkpoint;
  // Both are absent while the program runs, and if retread is killed. The seal is also absent when other
  // processes outlived the first.
  std::optional<Ending> ending;
  std::optional<Seal> seal;

  bool operator==(const Manifest&) const = default;
};

std::string to_json(const Manifest& manifest);

// Throws a UserError if the text is damaged or of another version.
Manifest parse_manifest(std::string_view text);

// "2026-03-01T12:00:00Z".
std::string to_iso_8601(std::chrono::sys_seconds time);

}  // namespace retread
