// A recording on disk, found intact.
#pragma once

#include <memory>
#include <span>
#include <string>

#include "common/files.h"
#include "common/temporary_folder.h"
#include "recorder/recording/manifest.h"

namespace retread {

class Recording {
 public:
  // Checks the manifest, and the events against its seal. Throws a UserError that gives the cause, for the
  // caller to put `within` what it was doing.
  // `name` is a folder or a pack, which is unpacked for as long as this object lives.
  explicit Recording(std::string name);

  // As the user gave it.
  [[nodiscard]] const std::string& name() const { return name_; }
  // Whether the folder has copies of the programs and libraries.
  [[nodiscard]] bool holds_files() const { return holds_files_; }
  [[nodiscard]] const std::string& folder() const { return folder_; }
  [[nodiscard]] const Manifest& manifest() const { return manifest_; }
  [[nodiscard]] std::string events_path() const;
  [[nodiscard]] std::span<const std::uint8_t> events() const { return events_->bytes(); }

  // What the recording lacks, and why. Empty if it is sealed and covers the whole run.
  [[nodiscard]] std::string caveat() const;

 private:
  std::string name_;
  std::unique_ptr<TemporaryFolder> unpacked_;
  std::string folder_;
  Manifest manifest_;
  bool holds_files_ = false;
  std::unique_ptr<MappedFile> events_;
};

}  // namespace retread
