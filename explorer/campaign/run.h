// One run of the program, and what came of it.
//
// Every run is recorded, into memory. A program may depend on more than its schedule, so a failure that was
// not recorded when it happened might never come back.
#pragma once

#include "common/temporary_folder.h"
#include "explorer/search/search.h"
#include "recorder/backtrace_taker.h"
#include "recorder/recording/recording.h"
#include "recorder/recording/recording_writer.h"

namespace retread::explorer {

enum class Verdict { passed, cut_short, bad_ending, deadlock, hang, failed_check, failed_client, misuse };

struct Run {
  Verdict verdict = Verdict::passed;
  Manifest manifest;
  Ending ending;
  Trace trace;
  File events = memory_file("retread-events");
  // The program's stderr, or all that a failed check or client printed.
  File errors = memory_file("retread-errors");
  std::vector<Message> messages;
  std::uint32_t processes = 0;
  std::vector<RawSnapshot> backtraces;
  std::string misuse;  // the first, such as "use after free"

  [[nodiscard]] bool failed() const { return verdict != Verdict::passed && verdict != Verdict::cut_short; }
  [[nodiscard]] bool fails_like(const Run& other) const {
    return verdict == other.verdict && ending.exit_status() == other.ending.exit_status();
  }
  // Keeps what the recording needs. The session has to keep backtraces.
  void note(const Message& message, Session& session);
  // Writes the recording into a new or empty folder.
  void save(const std::string& folder) const;
};

// A run's recording, in a temporary folder.
class StoredRun {
 public:
  explicit StoredRun(const Run& run);

  [[nodiscard]] const Recording& recording() const { return *recording_; }

 private:
  TemporaryFolder folder_;
  std::optional<Recording> recording_;
};

// A name under which this process and the program can open the file anew.
std::string path_of(const File& file);

inline std::string_view text_of(const MappedFile& file) {
  return {reinterpret_cast<const char*>(file.bytes().data()), file.bytes().size()};
}

}  // namespace retread::explorer
