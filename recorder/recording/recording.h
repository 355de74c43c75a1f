// A recording on disk, found intact.
#pragma once

#include <memory>
#include <span>
#include <string>

#include "common/files.h"
#include "recorder/recording/manifest.h"

namespace retread {

class Recording {
 public:
  // Checks the manifest, and the events against its seal. Throws a UserError that gives the cause, for the
  // caller to put `within` what it was doing.
  explicit Recording(std::string folder);

  [[nodiscard]] const std::string& folder() const { return folder_; }
  [[nodiscard]] const Manifest& manifest() const { return manifest_; }
  [[nodiscard]] std::string events_path() const;
  [[nodiscard]] std::span<const std::uint8_t> events() const { return events_->bytes(); }

  // What the recording lacks, and why. Empty if it is sealed and covers the whole run.
  [[nodiscard]] std::string caveat() const;

 private:
  std::string folder_;
  Manifest manifest_;
  std::unique_ptr<MappedFile> events_;
};

}  // namespace retread
