#include "supervisor/launch/program.h"

#include <fmt/core.h>
#include <gelf.h>
#include <paths.h>
#include <sys/stat.h>
#include <sys/xattr.h>
#include <unistd.h>

#include <filesystem>
#include <memory>
#include <optional>
#include <sstream>

#include "common/files.h"
#include "common/user_error.h"
#include "supervisor/launch/interpreters.h"
#include "supervisor/launch/service_manager.h"

namespace retread {
namespace {

// Zero if execve would accept the file's type and permissions, or else the error that it would give.
int execute_error(const std::string& path) {
  struct stat status {};
  if (stat(path.c_str(), &status) != 0) return errno;
  if (S_ISDIR(status.st_mode)) return EISDIR;
  return S_ISREG(status.st_mode) && eaccess(path.c_str(), X_OK) == 0 ? 0 : EACCES;
}

void require_executable(const std::string& path, const std::string& subject) {
  const int error = execute_error(path);
  if (error == ENOENT) throw UserError(subject + " does not exist", "", FailureStatus::not_found);
  if (error == 0) return;
  const std::string cause = error == EISDIR   ? " is a folder"
                            : error == EACCES ? " is not executable (permission denied)"
                                              : " cannot be reached: " + error_text(error);
  throw UserError(subject + cause, "", FailureStatus::cannot_run);
}

std::string search_path(const std::string& name) {
  if (name.find('/') != std::string::npos) return name;
  const char* variable = std::getenv("PATH");
  std::istringstream folders(std::string(variable != nullptr ? variable : "/bin:/usr/bin") + ":");
  std::optional<std::string> denied;
  for (std::string folder; !name.empty() && std::getline(folders, folder, ':');) {
    std::string candidate = std::filesystem::path(folder) / name;
    const int error = execute_error(candidate);
    if (error == 0) return candidate;
    if (error == EACCES && !denied && access(candidate.c_str(), F_OK) == 0) denied = candidate;
  }
  if (denied) return *denied;
  const bool here = execute_error(name) == 0;
  throw UserError("command not found in PATH", here ? "for the one in this folder, write ./" + name : "",
                  FailureStatus::not_found);
}

// As much of a file as the kernel reads to tell its format.
std::string first_bytes(const std::string& path) {
  std::string bytes(256, '\0');
  const ssize_t count = read(open_regular_file(path).get(), bytes.data(), bytes.size());
  if (count < 0) throw_errno("read", path);
  bytes.resize(count);
  return bytes;
}

// Empty when the file has no #! line, or that names nothing.
std::string interpreter_in(std::string_view head) {
  const std::optional<Interpreter> interpreter = interpreter_of(head);
  return interpreter && interpreter->of_script ? interpreter->path : "";
}

void check_privileges(const std::string& path, const std::string& subject) {
  struct stat status {};
  if (stat(path.c_str(), &status) != 0) throw_errno("read", path);
  const char* kind = nullptr;
  if (getxattr(path.c_str(), "security.capability", nullptr, 0) > 0) kind = "has file capabilities";
  if ((status.st_mode & S_ISGID) != 0 && (status.st_mode & S_IXGRP) != 0) kind = "is setgid";
  if ((status.st_mode & S_ISUID) != 0) kind = "is setuid";
  if (kind == nullptr) return;
  throw UserError(
      fmt::format("{} {}, and the loader keeps retread's runtime out of privileged programs", subject, kind),
      "run a plain copy of it, as a user who has the privileges that it needs");
}

// The path in PT_INTERP; empty for a static program, and nothing for a damaged one.
std::optional<std::string> loader_of(Elf* elf, std::size_t segment_count) {
  for (std::size_t index = 0; index < segment_count; ++index) {
    GElf_Phdr segment;
    if (gelf_getphdr(elf, static_cast<int>(index), &segment) == nullptr) return std::nullopt;
    if (segment.p_type != PT_INTERP) continue;
    const Elf_Data* data =
        elf_getdata_rawchunk(elf, static_cast<std::int64_t>(segment.p_offset), segment.p_filesz, ELF_T_BYTE);
    if (data == nullptr || data->d_size < 2) return std::nullopt;
    return std::string(static_cast<const char*>(data->d_buf), data->d_size - 1);
  }
  return "";
}

void check_elf(const std::string& path, const std::string& subject) {
  const File file = open_regular_file(path);
  elf_version(EV_CURRENT);
  const std::unique_ptr<Elf, int (*)(Elf*)> elf(elf_begin(file.get(), ELF_C_READ, nullptr), elf_end);
  const auto damaged = [&] {
    return UserError(subject + " is a damaged ELF file", "", FailureStatus::cannot_run);
  };

  GElf_Ehdr header;
  if (gelf_getehdr(elf.get(), &header) == nullptr) throw damaged();
  const std::string only_x86_64 = "retread runs 64-bit x86-64 programs; use such a build of it";
  if (header.e_ident[EI_CLASS] != ELFCLASS64) throw UserError(subject + " is a 32-bit program", only_x86_64);
  if (header.e_machine != EM_X86_64) {
    throw UserError(
        fmt::format("{} is built for another processor (ELF machine {})", subject, header.e_machine),
        only_x86_64);
  }
  if (header.e_type != ET_EXEC && header.e_type != ET_DYN) {
    throw UserError(subject + " is an ELF file, but no program", "", FailureStatus::cannot_run);
  }

  const std::optional<std::string> loader = loader_of(elf.get(), header.e_phnum);
  if (!loader) throw damaged();
  if (loader->empty()) {
    throw UserError(subject + " is statically linked, so retread's runtime cannot be loaded into it",
                    "use a dynamically linked build of it");
  }
  if (loader->find("ld-musl") != std::string::npos) {
    throw UserError(subject + " is linked against musl", "retread needs glibc; use such a build of it");
  }
  require_executable(*loader, "its loader " + *loader);
}

// execvp hands a file that the kernel does not know to the shell.
bool needs_shell(const std::string& path, const std::string& subject) {
  const std::string head = first_bytes(path);
  if (head.starts_with(ELFMAG) || !interpreter_in(head).empty()) return false;
  if (head.find('\0') < head.find('\n')) {
    throw UserError(subject + " is neither a Linux program nor a script", "", FailureStatus::cannot_run);
  }
  return true;
}

}  // namespace

std::string checked_executable(const std::string& path, std::string subject) {
  constexpr int most_interpreters = 5;
  std::string current = path;
  for (int depth = 0; depth <= most_interpreters; ++depth) {
    require_executable(current, subject);
    const std::string head = first_bytes(current);
    if (head.starts_with(ELFMAG)) {
      check_privileges(current, subject);
      check_elf(current, subject);
      return current;
    }
    current = interpreter_in(head);
    if (current.empty()) break;
    subject = "its interpreter " + current;
  }
  throw UserError("its #! line leads to no program", "", FailureStatus::cannot_run);
}

Program find_program(const std::vector<std::string>& command) {
  Program program{.path = {}, .arguments = command, .environment = environment_for_program()};
  try {
    program.path = search_path(command.at(0));
    std::string subject = program.path == command[0] ? "it" : program.path;
    require_executable(program.path, subject);
    if (needs_shell(program.path, subject)) {
      subject = "the shell " _PATH_BSHELL;
      program.arguments[0] = std::exchange(program.path, _PATH_BSHELL);
      program.arguments.insert(program.arguments.begin(), program.path);
    }
    if (checked_executable(program.path, subject) == program.path) {
      // The file keeps its name, which the kernel gives to the process.
      const std::filesystem::path absolute = std::filesystem::absolute(program.path);
      program.path = std::filesystem::canonical(absolute.parent_path()) / absolute.filename();
    }
  } catch (const UserError& error) {
    throw error.within(fmt::format("cannot run '{}'", command[0]));
  }
  return program;
}

}  // namespace retread
