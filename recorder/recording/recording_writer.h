// Makes a recording's folder, and keeps its manifest current while the runtime writes the events.
//
// The manifest on disk is whole at every moment and names the modules reported so far, so what is there
// when retread is killed can be replayed.
#pragma once

#include <x86intrin.h>

#include <filesystem>
#include <optional>
#include <string>
#include <string_view>

#include "recorder/recording/manifest.h"
#include "runtime/session.h"

namespace retread {

class RecordingWriter {
 public:
  // `folder` must be new or empty; otherwise this throws a UserError and leaves it untouched.
  RecordingWriter(const std::string& folder, Manifest manifest);
  RecordingWriter(const RecordingWriter&) = delete;
  RecordingWriter& operator=(const RecordingWriter&) = delete;
  // Undoes the constructor, unless `finish` has been called.
  ~RecordingWriter();

  [[nodiscard]] std::string events_path() const { return folder_ / events_file_name; }

  [[nodiscard]] const Manifest& manifest() const { return manifest_; }
  [[nodiscard]] std::string folder() const { return folder_; }

  // What the folder gets of each program and library as it is loaded, before an upgrade can replace it.
  enum class Keeping { in_cache, links, copies };
  void keep_files(Keeping keeping) { keeping_ = keeping; }
  // Keeps modules, warnings and failures.
  void note(const Message& message);
  void note_sharing(const Session& session) {
    if (recorder_part(session).sharing.has_been_seen)
      changed_ |= !std::exchange(manifest_.shares_memory, true);
    if (recorder_part(session).threads_took_turns) changed_ |= !std::exchange(manifest_.in_turns, true);
  }
  // From now on the recording begins at this checkpoint, whose images are in the folder. The events before
  // it are dropped.
  void begin_at(const RecordedCheckpoint& checkpoint);
  // Writes the manifest if it has changed.
  void save();

  // `processes` is absent when some of them may still write events, which then cannot be sealed.
  void finish(const Ending& ending, std::optional<std::uint32_t> processes);
  void add_warning(std::string_view text);

 private:
  void claim_folder();
  void add_module(const ModuleNotice& notice);
  void add_executed(std::string_view path);
  void keep(const RecordedModule& file);
  void discard();

  std::filesystem::path folder_;
  Manifest manifest_;
  // Of a folder that was there before.
  std::optional<std::filesystem::perms> old_permissions_;
  std::uint64_t first_cycles_ = __rdtsc();
  std::chrono::steady_clock::time_point first_time_ = std::chrono::steady_clock::now();
  Keeping keeping_ = Keeping::links;
  bool changed_ = true;
  bool finished_ = false;
};

}  // namespace retread
