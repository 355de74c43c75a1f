#include "replayer/debug/host_files.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <sys/stat.h>

#include <filesystem>

#include "replayer/debug/packets.h"

namespace retread {
namespace {

namespace fs = std::filesystem;

// The protocol's own structure, of which gdb needs the mode and the size.
std::string status_reply(const File& file) {
  struct stat status {};
  if (fstat(file.get(), &status) != 0) return "F-1,9";
  const auto big_endian = [](std::uint64_t value) { return from_hex(fmt::format("{:016x}", value)); };
  std::string bytes(64, '\0');
  bytes.replace(4, 8, big_endian(status.st_mode));
  bytes.replace(28, 8, big_endian(status.st_size));
  return fmt::format("F{:x};{}", bytes.size(), bytes);
}

}  // namespace

std::string HostFiles::real_path(const std::string& path, pid_t process) const {
  const fs::path name = fs::path(path).filename();
  if (path.starts_with("/proc/")) return fmt::format("/proc/{}/{}", process, name.string());
  for (const RecordedModule& module : recording_.manifest().modules) {
    if (recording_.holds_files() && fs::path(module.path).filename() == name) return module.path;
  }
  return path;
}

std::string HostFiles::answer(std::string_view request, pid_t process) {
  const std::string_view name = request.substr(0, request.find(':'));
  request.remove_prefix(std::min(name.size() + 1, request.size()));
  if (name == "open") {
    const std::string path = real_path(from_hex(request.substr(0, request.find(','))), process);
    std::error_code absent;
    File file(fs::is_regular_file(path, absent) ? open(path.c_str(), O_RDONLY | O_CLOEXEC) : -1);
    const int number = file.get();
    if (number < 0) return "F-1,2";
    open_[number] = std::move(file);
    return fmt::format("F{:x}", number);
  }
  if (name == "pread") {
    const File& file = open_[take_hex_number(request)];
    // Escaping may double it.
    std::string part(std::min(take_hex_number(request), largest_packet / 2 - 32), '\0');
    const ssize_t size =
        pread(file.get(), part.data(), part.size(), static_cast<off_t>(take_hex_number(request)));
    return size < 0 ? "F-1,9" : fmt::format("F{:x};{}", size, part.substr(0, size));
  }
  if (name == "fstat") return status_reply(open_[take_hex_number(request)]);
  if (name == "close") open_.erase(take_hex_number(request));
  return name == "close" || name == "setfs" ? "F0" : "";
}

}  // namespace retread
