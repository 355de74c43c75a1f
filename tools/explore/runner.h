// Runs the program under one script, and judges the run.
//
// Every run is recorded, into memory. A program may depend on more than its schedule, so a failure that was
// not recorded when it happened might never come back.
#pragma once

#include "explorer/search/search.h"
#include "recorder/recording/recording_writer.h"
#include "tools/constraints/repeatable_input.h"
#include "tools/launch.h"

namespace retread::explorer {

enum class Verdict { passed, cut_short, bad_ending, deadlock, hang, failed_check };

struct Run {
  Verdict verdict = Verdict::passed;
  Ending ending;
  Trace trace;
  File events = memory_file("retread-events");
  File errors = memory_file("retread-errors");  // the program's stderr, or all that a failed check printed
  std::vector<Message> messages;
  std::uint32_t processes = 0;

  [[nodiscard]] bool failed() const { return verdict != Verdict::passed && verdict != Verdict::cut_short; }
  [[nodiscard]] bool fails_like(const Run& other) const {
    return verdict == other.verdict && ending.exit_status() == other.ending.exit_status();
  }
  // Copies the recording into the writer's folder.
  void save(RecordingWriter& writer) const;
};

struct RunLimits {
  std::chrono::milliseconds hang;  // a run that takes longer has failed
  // A run that is still going then is cut short.
  std::chrono::steady_clock::time_point deadline = std::chrono::steady_clock::time_point::max();
};

class Runner {
 public:
  // `check` is a shell command, or empty. From here on Ctrl-C ends nothing by itself: `run` throws
  // Interrupted.
  Runner(Program program, std::string check);

  [[nodiscard]] Manifest manifest() const;
  Run run(const Script& script, const Knowledge& knowledge, const RunLimits& limits) const;

 private:
  void check(Run& run, const File& output) const;

  Program program_;
  std::string check_;
  RepeatableInput input_;
};

// A name under which this process and the program can open the file anew.
std::string path_of(const File& file);

}  // namespace retread::explorer
