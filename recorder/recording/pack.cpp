#include "recorder/recording/pack.h"

#include <fcntl.h>
#include <unistd.h>

#include <algorithm>
#include <filesystem>
#include <set>

#include "common/user_error.h"
#include "recorder/in_process/packed_name.h"
#include "recorder/recording/archive.h"
#include "recorder/recording/checkpoint_files.h"
#include "supervisor/launch/interpreters.h"

namespace retread {
namespace {

constexpr std::array<std::string_view, 4> own_files{manifest_file_name, events_file_name, schedule_file_name,
                                                    backtraces_file_name};

bool is_there(const std::string& path) { return access(path.c_str(), F_OK) == 0; }

std::string copy_in(const std::string& folder, const std::string& path) {
  return folder + "/" + packed_name(path).c_str();
}

std::string best_source(const std::string& folder, const std::string& path) {
  const std::string copy = copy_in(folder, path);
  return is_there(copy) ? copy : path;
}

bool belongs_in_pack(std::string_view name) {
  if (std::ranges::find(own_files, name) != own_files.end()) return true;
  if (name == stored_tool_program || name == stored_tool_runtime) return true;
  const std::filesystem::path path(name);
  const auto depth = std::distance(path.begin(), path.end());
  const bool is_image = depth == 2 && name.starts_with(checkpoint_folder_prefix) && name.ends_with(".img");
  return (is_image || (depth == 3 && *path.begin() == packed_files_folder)) &&
         std::ranges::none_of(path,
                              [](const auto& part) { return part.empty() || part == "." || part == ".."; });
}

std::vector<ArchiveMember> program_members(const Recording& recording) {
  std::vector<ArchiveMember> members;
  for (const std::string& needed : files_needed(recording.manifest(), recording.files_folder()))
    members.push_back({packed_name(needed).c_str(), best_source(recording.files_folder(), needed)});
  return members;
}

std::vector<ArchiveMember> checkpoint_members(const Recording& recording) {
  std::vector<ArchiveMember> members;
  const std::filesystem::path images(recording.checkpoint_folder());
  for (const std::string& name : image_names_in(images))
    members.push_back({images.filename() / name, images / name});
  for (const std::string_view name : {stored_tool_program, stored_tool_runtime})
    members.push_back({std::string(name), std::filesystem::path(recording.folder()) / name});
  return members;
}

}  // namespace

std::vector<std::string> files_to_start(const std::string& working_folder, std::string program,
                                        const std::string& folder) {
  std::vector<std::string> paths;
  while (std::ranges::count(paths, program) == 0) {
    paths.push_back(program);
    try {
      const auto interpreter = interpreter_of(MappedFile(best_source(folder, program)).text());
      if (interpreter) program = seen_from(working_folder, interpreter->path);
    } catch (const UserError&) {
      break;  // whoever needs the file says that it has gone
    }
  }
  for (const char* path : {"/etc/ld.so.cache", "/etc/ld.so.preload"}) {
    if (is_there(best_source(folder, path))) paths.emplace_back(path);
  }
  return paths;
}

std::vector<std::string> files_needed(const Manifest& manifest, const std::string& folder) {
  std::vector<std::string> programs = manifest.executed;
  programs.push_back(seen_from(manifest.working_folder, manifest.path));
  std::set<std::string> paths;
  for (const std::string& program : programs)
    std::ranges::move(files_to_start(manifest.working_folder, program, folder),
                      std::inserter(paths, paths.end()));
  for (const RecordedModule& module : manifest.modules)
    paths.insert(module.original_path.empty() ? module.path : module.original_path);
  return {paths.begin(), paths.end()};
}

void keep_copy(const std::string& folder, const std::string& path) {
  const std::filesystem::path copy = copy_in(folder, path);
  std::error_code error;
  std::filesystem::create_directories(copy.parent_path(), error);
  if (!error) std::filesystem::copy_file(path, copy, std::filesystem::copy_options::skip_existing, error);
  if (error) throw UserError("cannot keep a copy of " + path + ": " + error.message());
}

void require_room_for_pack(const std::string& path) {
  std::error_code error;
  if (std::filesystem::exists(std::filesystem::symlink_status(path, error))) {
    throw UserError(path + " exists already", "name a new file with -o");
  }
}

void write_pack(Recording recording, const std::string& path) {
  const std::string& folder = recording.folder();
  require_room_for_pack(path);
  if (!recording.manifest().checkpoint) recording.find_files();
  std::vector<ArchiveMember> members;
  for (const std::string_view name : own_files) {
    const std::string source = folder + "/" + std::string(name);
    if (is_there(source)) members.push_back({std::string(name), source});
  }
  // CRIU would not take copies of the programs and libraries.
  std::ranges::move(
      recording.manifest().checkpoint ? checkpoint_members(recording) : program_members(recording),
      std::back_inserter(members));

  // The file gets its name only once it is whole.
  const TemporaryFolder drafts(std::filesystem::absolute(path).parent_path());
  const std::string draft = drafts / "pack";
  const File file = open_file(draft, O_WRONLY | O_CREAT | O_EXCL);
  write_archive(file, path, members);
  if (fsync(file.get()) != 0) throw_errno("write", path);
  if (renameat2(AT_FDCWD, draft.c_str(), AT_FDCWD, path.c_str(), RENAME_NOREPLACE) != 0 &&
      link(draft.c_str(), path.c_str()) != 0) {
    throw_errno("write", path);
  }
}

void unpack(const std::string& path, const std::string& folder) {
  extract_archive(path, folder, belongs_in_pack);
}

}  // namespace retread
