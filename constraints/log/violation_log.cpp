#include "constraints/log/violation_log.h"

#include <fcntl.h>
#include <fmt/format.h>
#include <sys/stat.h>
#include <sys/utsname.h>

#include <random>

#include "constraints/file/json_format.h"
#include "recorder/recording/manifest.h"

namespace retread {
namespace {

File open_log(const std::string& path) { return open_file(path, O_WRONLY | O_CREAT | O_APPEND, 0666); }

// As after logrotate.
bool has_been_moved(const File& file, const std::string& path) {
  struct stat opened {};
  struct stat named {};
  return fstat(file.get(), &opened) == 0 && S_ISREG(opened.st_mode) &&
         (stat(path.c_str(), &named) != 0 || named.st_ino != opened.st_ino);
}

}  // namespace

ViolationLog::ViolationLog(const std::string& path, Describe describe)
    : path_(path), file_(open_log(path)), describe_(std::move(describe)) {
  utsname system{};
  uname(&system);
  host_ = system.nodename;
  std::random_device random;
  run_ = fmt::format("{:08x}{:08x}", random(), random());
}

void ViolationLog::add(const Violation& violation, int process, std::vector<LoggedPlace> backtrace) {
  const auto [known, is_new] = tallies_.try_emplace({violation.kind, violation.outcome, violation.region});
  LogEntry& entry = known->second.entry;
  if (is_new) {
    entry = describe_(violation);
    entry.host = host_;
    entry.run = run_;
    entry.count = 0;
  }
  if (entry.backtrace.empty()) entry.backtrace = std::move(backtrace);
  entry.count += violation.count;
  entry.stall_ms += static_cast<double>(violation.nanoseconds) / 1e6;
  entry.process = process;
  if (entry.count != 0 && entry.count >= known->second.written * 10) write(known->second);
}

void ViolationLog::add(LogEntry entry) {
  entry.host = host_;
  entry.run = run_;
  Tally tally{std::move(entry)};
  write(tally);
}

void ViolationLog::flush() {
  for (auto& [key, tally] : tallies_) {
    if (tally.entry.count != tally.written) write(tally);
  }
}

void ViolationLog::write(Tally& tally) {
  tally.written = tally.entry.count;
  tally.entry.time = to_iso_8601(std::chrono::floor<std::chrono::seconds>(std::chrono::system_clock::now()));
  if (has_been_moved(file_, path_)) file_ = open_log(path_);
  // One write, so that the lines of several processes that share the log do not mix.
  write_all(file_, to_json(tally.entry) + "\n", path_);
}

}  // namespace retread
