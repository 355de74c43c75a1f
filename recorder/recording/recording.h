// A recording on disk, found intact.
#pragma once

#include <filesystem>
#include <memory>
#include <span>
#include <string>

#include "common/files.h"
#include "common/temporary_folder.h"
#include "recorder/recording/manifest.h"

namespace retread {

// Throws a UserError.
Manifest read_manifest(const std::filesystem::path& folder);

class Recording {
 public:
  // Checks the manifest, and the events against its seal. Throws a UserError that gives the cause, for the
  // caller to put `within` what it was doing.
  // `name` is a folder or a pack, which is unpacked for as long as this object lives.
  explicit Recording(std::string name);

  // As the user gave it.
  [[nodiscard]] const std::string& name() const { return name_; }
  // If programs, libraries or scripts have changed since, and those that were recorded can be found, the
  // recording holds its files from now on. Throws a UserError for a program or library that is nowhere.
  void find_files();
  // Whether it has copies of the programs and libraries, and the folder in which they have their packed
  // names.
  [[nodiscard]] bool holds_files() const { return holds_files_; }
  [[nodiscard]] const std::string& files_folder() const {
    return found_files_ ? found_files_->path() : folder_;
  }
  [[nodiscard]] const std::string& folder() const { return folder_; }
  [[nodiscard]] const Manifest& manifest() const { return manifest_; }
  [[nodiscard]] std::string events_path() const;
  // From its checkpoint on, if it begins at one.
  [[nodiscard]] std::span<const std::uint8_t> events() const {
    return events_->bytes().subspan(events_start_);
  }
  // These are as in the Session.
  [[nodiscard]] std::uint64_t events_start() const { return events_start_; }
  [[nodiscard]] std::uint64_t events_origin() const { return events_origin_; }
  // Empty unless it begins at a checkpoint.
  [[nodiscard]] const std::string& checkpoint_folder() const { return checkpoint_folder_; }

  // What the recording lacks, and why. Empty if it is sealed and covers the whole run.
  [[nodiscard]] std::string caveat() const;

 private:
  void hold_files();
  void open_checkpoint(const RecordedCheckpoint& checkpoint);

  std::string name_;
  std::unique_ptr<TemporaryFolder> unpacked_;
  std::unique_ptr<TemporaryFolder> found_files_;
  std::string folder_;
  Manifest manifest_;
  bool holds_files_ = false;
  std::unique_ptr<MappedFile> events_;
  std::uint64_t events_start_ = 0;
  std::uint64_t events_origin_ = 0;
  std::string checkpoint_folder_;
};

}  // namespace retread
