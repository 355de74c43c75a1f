#include "recorder/recording/recording_writer.h"

#include <fcntl.h>
#include <sys/stat.h>

#include <algorithm>
#include <cstring>

#include "common/files.h"
#include "common/user_error.h"
#include "recorder/in_process/packed_name.h"
#include "recorder/recording/checkpoint_files.h"
#include "recorder/recording/checksum.h"
#include "recorder/recording/kept_files.h"
#include "recorder/recording/module_identity.h"
#include "recorder/recording/pack.h"

namespace retread {

namespace fs = std::filesystem;

RecordingWriter::RecordingWriter(const std::string& folder, Manifest manifest)
    : folder_(folder), manifest_(std::move(manifest)) {
  try {
    claim_folder();
  } catch (const UserError& error) {
    throw error.within("cannot record into " + folder);
  }
  try {
    save();
  } catch (const UserError&) {
    discard();
    throw;
  }
}

RecordingWriter::~RecordingWriter() {
  if (!finished_) discard();
}

void RecordingWriter::claim_folder() {
  const std::string way_out = "name a new or empty folder with -o";
  std::error_code error;
  if (mkdir(folder_.c_str(), S_IRWXU) != 0) {
    if (errno == ENOENT) throw UserError("the folder above it does not exist", "create that first");
    if (errno != EEXIST) throw UserError(error_text(errno), way_out);
    if (!fs::is_directory(folder_, error)) throw UserError("it exists and is not a folder", way_out);
    if (!fs::is_empty(folder_, error)) throw UserError(error ? error.message() : "it is not empty", way_out);
    old_permissions_ = fs::status(folder_).permissions();
  }
  // Of two recorders that have both found the folder empty, one gets the file.
  open_file(events_path(), O_WRONLY | O_CREAT | O_EXCL, S_IRUSR | S_IWUSR);
  // Someone else's folder stays as it is. The files in it are private anyway.
  fs::permissions(folder_, fs::perms::owner_all, error);
}

void RecordingWriter::discard() {
  std::error_code ignored;
  fs::remove(folder_ / manifest_file_name, ignored);
  fs::remove(events_path(), ignored);
  fs::remove(folder_ / backtraces_file_name, ignored);
  fs::remove_all(folder_ / packed_files_folder, ignored);
  fs::remove_all(folder_ / kept_files_folder, ignored);
  fs::remove_all(folder_ / stored_tool_folder, ignored);
  if (manifest_.checkpoint)
    fs::remove_all(folder_ / checkpoint_folder_name(manifest_.checkpoint->number), ignored);
  if (old_permissions_) {
    fs::permissions(folder_, *old_permissions_, ignored);
  } else {
    fs::remove(folder_, ignored);
  }
}

void RecordingWriter::note(const Message& message) {
  if (message.kind == MessageKind::warning || message.kind == MessageKind::failure)
    add_warning(message.text());
  if (message.kind == MessageKind::executed) add_executed(message.text());
  if (message.kind == MessageKind::module) {
    ModuleNotice notice{};
    std::memcpy(&notice, message.text().data(), std::min(sizeof notice, message.text().size()));
    notice.path.back() = '\0';
    add_module(notice);
  }
}

void RecordingWriter::add_module(const ModuleNotice& notice) {
  RecordedModule module{notice.path.data(), build_id_text(notice.build_id), std::nullopt, notice.is_program};
  const auto is_same = [&module](const RecordedModule& known) {
    return known.path == module.path && known.build_id == module.build_id;
  };
  if (std::ranges::any_of(manifest_.modules, is_same)) return;
  try {
    module.contents_hash = identify_module(module.path).contents_hash;
    keep(module);
  } catch (const UserError& error) {
    add_warning(error.what());
  }
  manifest_.modules.push_back(std::move(module));
  changed_ = true;
}

void RecordingWriter::add_executed(std::string_view path) {
  if (std::ranges::find(manifest_.executed, path) != manifest_.executed.end()) return;
  manifest_.executed.emplace_back(path);
  changed_ = true;
  for (const std::string& needed : files_to_start(manifest_.working_folder, std::string(path), folder_)) {
    // Those names lead elsewhere in this process.
    if (needed.starts_with("/proc/") || needed.starts_with("/dev/fd/")) continue;
    if (std::ranges::count(manifest_.other_files, needed, &RecordedModule::path) != 0) continue;
    keep(manifest_.other_files.emplace_back(RecordedModule{needed, {}, contents_hash_of(needed)}));
  }
}

void RecordingWriter::keep(const RecordedModule& file) {
  if (keeping_ == Keeping::copies) return keep_copy(folder_, file.path);
  keep_file(file, keeping_ == Keeping::links ? folder_ : "");
}

void RecordingWriter::add_warning(std::string_view text) {
  constexpr std::size_t most_warnings = 100;
  std::vector<std::string>& warnings = manifest_.warnings;
  if (warnings.size() == most_warnings || std::ranges::find(warnings, text) != warnings.end()) return;
  warnings.emplace_back(text);
  changed_ = true;
}

void RecordingWriter::begin_at(const RecordedCheckpoint& checkpoint) {
  const std::optional<RecordedCheckpoint> before = std::exchange(manifest_.checkpoint, checkpoint);
  changed_ = true;
  try {
    save();
  } catch (const UserError&) {
    manifest_.checkpoint = before;
    throw;
  }
  discard_events_before(events_path(), checkpoint.position.offset);
}

void RecordingWriter::save() {
  if (!std::exchange(changed_, false)) return;
  const std::chrono::duration<double> elapsed = std::chrono::steady_clock::now() - first_time_;
  manifest_.cycles_per_second =
      static_cast<std::uint64_t>(static_cast<double>(__rdtsc() - first_cycles_) / elapsed.count());
  // The events are not flushed to the disk either: that would cost more than recording them.
  replace_file(folder_ / manifest_file_name, to_json(manifest_), S_IRUSR | S_IWUSR,
               Durability::process_crash);
}

void RecordingWriter::finish(const Ending& ending, std::optional<std::uint32_t> processes) {
  finished_ = true;
  manifest_.ending = ending;
  if (processes) {
    if (manifest_.checkpoint) compact_events(events_path(), manifest_.checkpoint->position.offset);
    const File events = open_regular_file(events_path());
    manifest_.seal = {*processes, size_of(events), events_checksum(events, size_of(events))};
  }
  changed_ = true;
  save();
}

}  // namespace retread
