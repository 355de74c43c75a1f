#include "recorder/recording/recording.h"

#include <fmt/core.h>

#include <filesystem>
#include <map>

#include "common/memory_limit.h"
#include "common/user_error.h"
#include "recorder/in_process/packed_name.h"
#include "recorder/recording/archive.h"
#include "recorder/recording/checkpoint_files.h"
#include "recorder/recording/checksum.h"
#include "recorder/recording/kept_files.h"
#include "recorder/recording/module_identity.h"
#include "recorder/recording/pack.h"

namespace retread {
namespace {

namespace fs = std::filesystem;

// The kernel allows 6 MiB of arguments and environment, and JSON may spell a byte with six.
constexpr std::size_t largest_manifest = 64U << 20U;

bool is_missing(const fs::path& path) {
  std::error_code ignored;
  return fs::status(path, ignored).type() == fs::file_type::not_found;
}

UserError damaged_events(const std::string& state) {
  return UserError(fmt::format("its {} file is {}", events_file_name, state),
                   "fetch an intact copy of the recording, or record again");
}

void check_seal(const Seal& seal, const std::string& path, std::span<const std::uint8_t> events) {
  if (events.size() != seal.events_size) {
    throw damaged_events(fmt::format("{}: it has {} bytes, but {} were recorded",
                                     events.size() < seal.events_size ? "truncated" : "damaged",
                                     events.size(), seal.events_size));
  }
  if (events_checksum(open_regular_file(path), events.size()) != seal.events_checksum) {
    throw damaged_events("damaged: it does not match its checksum");
  }
}

}  // namespace

Manifest read_manifest(const fs::path& folder) {
  const std::string way_out = "name a folder that 'retread record -o' has made";
  std::error_code error;
  if (is_missing(folder)) throw UserError("it does not exist", way_out);
  if (!fs::is_directory(folder, error) && !error)
    throw UserError("it is not a folder, nor a packed recording", way_out);
  if (is_missing(folder / manifest_file_name)) {
    throw UserError(fmt::format("it is not a recording: it holds no {}", manifest_file_name), way_out);
  }
  return parse_manifest(read_json_file(folder / manifest_file_name, largest_manifest));
}

Recording::Recording(std::string name) : name_(std::move(name)), folder_(name_) {
  if (is_archive(name_)) {
    unpacked_ = std::make_unique<TemporaryFolder>();
    folder_ = unpacked_->path();
    unpack(name_, folder_);
  }
  manifest_ = read_manifest(folder_);
  if (!manifest_.checkpoint && !is_missing(fs::path(folder_) / packed_files_folder)) hold_files();
  if (is_missing(events_path())) throw damaged_events("missing");
  events_ = std::make_unique<MappedFile>(events_path());
  if (manifest_.seal) check_seal(*manifest_.seal, events_path(), events());
  if (manifest_.checkpoint) open_checkpoint(*manifest_.checkpoint);
}

void Recording::hold_files() {
  holds_files_ = true;
  for (RecordedModule& module : manifest_.modules) {
    module.original_path =
        std::exchange(module.path, fs::absolute(files_folder()) / packed_name(module.path).view());
  }
}

void Recording::find_files() {
  // CRIU wants the originals.
  const bool may_look = !holds_files_ && !manifest_.checkpoint;
  std::map<std::string, std::string> sources;
  for (const RecordedModule& module : manifest_.modules) {
    try {
      check_unchanged(module);
    } catch (const UserError&) {
      // A path that has had two builds in one run cannot stand for both.
      const bool is_sole = std::ranges::count(manifest_.modules, module.path, &RecordedModule::path) == 1;
      const auto found = may_look && is_sole ? find_kept_file(module, folder_) : std::nullopt;
      if (!found) throw;
      sources[module.path] = *found;
    }
  }
  for (const RecordedModule& file : manifest_.other_files) {
    if (!may_look || sources.contains(file.path) || !file.contents_hash ||
        contents_hash_of(file.path) == file.contents_hash)
      continue;
    // It may be a module by another name, whose build id finds more.
    const auto module =
        std::ranges::find(manifest_.modules, file.contents_hash, &RecordedModule::contents_hash);
    if (const auto found = find_kept_file(module == manifest_.modules.end() ? file : *module, folder_))
      sources[file.path] = *found;
  }
  if (sources.empty()) return;
  found_files_ = std::make_unique<TemporaryFolder>();
  const auto add = [this](const std::string& path, const std::string& source) {
    const fs::path name = *found_files_ / packed_name(path).view();
    std::error_code is_there;
    fs::create_directories(name.parent_path(), is_there);
    fs::create_symlink(source, name, is_there);
  };
  for (const auto& [path, source] : sources) add(path, source);
  for (const std::string& path : files_needed(manifest_, files_folder())) add(path, path);
  hold_files();
}

void Recording::open_checkpoint(const RecordedCheckpoint& checkpoint) {
  events_origin_ = origin_of_events(events());
  if (events_origin_ > checkpoint.position.offset ||
      (checkpoint.position.offset - events_origin_) % page_size != 0)
    throw damaged_events("damaged: it does not begin at the checkpoint");
  // The last chunk before the checkpoint may never have been filled.
  events_start_ = std::min<std::uint64_t>(checkpoint.position.offset - events_origin_, events().size());
  checkpoint_folder_ = fs::absolute(folder_) / checkpoint_folder_name(checkpoint.number);
  if (checksum_of_images(checkpoint_folder_) != checkpoint.checksum) {
    throw UserError("its checkpoint is damaged: the images do not match their checksum",
                    "fetch an intact copy of the recording, or record again");
  }
}

std::string Recording::events_path() const { return fs::path(folder_) / events_file_name; }

std::string Recording::caveat() const {
  if (!manifest_.ending) {
    return "is unsealed, because retread was killed or is still recording: its events have no checksum, and "
           "neither its exit status nor its number of processes can be checked";
  }
  if (!manifest_.seal) {
    return "is unsealed, because other processes outlived the program: its events have no checksum, and its "
           "number of processes cannot be checked";
  }
  return manifest_.ending->recording_stopped ? "covers only the start of the run: recording stopped early"
                                             : "";
}

}  // namespace retread
