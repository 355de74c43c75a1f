#include "supervisor/launch/shared_session.h"

#include <fmt/core.h>
#include <sys/mman.h>
#include <sys/shm.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <cstring>
#include <filesystem>

#include "common/user_error.h"
#include "runtime/base/shared_memory.h"
#include "supervisor/launch/cache_folder.h"
#include "supervisor/launch/room.h"

namespace retread {
namespace {

namespace fs = std::filesystem;

constexpr std::string_view session_name = "the memory shared with the program";

fs::path read_proc_link(const char* link) {
  std::error_code error;
  fs::path target = fs::read_symlink(link, error);
  if (error)
    throw UserError(fmt::format("cannot read {}: {}", link, error.message()), "retread needs /proc mounted");
  return target;
}

// Differs from getpid() when /proc belongs to an outer PID namespace.
std::uint64_t own_number_in_proc() { return std::stoull(read_proc_link("/proc/self")); }

void store(Session::Path& field, const std::string& path) {
  if (path.size() >= field.size()) throw UserError("the path " + path + " is too long");
  field.at(path.copy(field.data(), path.size())) = '\0';
}

}  // namespace

void store_path(Session::Path& field, const std::string& path) { store(field, fs::absolute(path)); }

std::string tool_path() { return read_proc_link("/proc/self/exe"); }

std::string runtime_library_path() {
  const fs::path tool = tool_path();
  // Where it is installed, or else where it is built.
  std::string runtime = tool.parent_path().parent_path() / "lib/retread/libretread.so";
  if (access(runtime.c_str(), F_OK) != 0) runtime = tool.parent_path().parent_path() / "lib/libretread.so";
  if (access(runtime.c_str(), R_OK) != 0) {
    throw UserError(fmt::format("cannot read the runtime library {}: {}", runtime, error_text(errno)),
                    "keep bin/retread and lib/libretread.so side by side, as the build leaves them");
  }
  return runtime;
}

std::optional<ModuleNotice> module_notice_in(const Message& message) {
  if (message.kind != MessageKind::module) return std::nullopt;
  ModuleNotice notice{};
  std::memcpy(&notice, message.text().data(), std::min(sizeof notice, message.text().size()));
  notice.path.back() = '\0';
  return notice;
}

SharedSession::SharedSession(Activity activity) : file_(memory_file("retread-session")) {
  std::string runtime = runtime_library_path();
  // The loader splits LD_PRELOAD at spaces and colons, and expands what follows a dollar sign.
  if (runtime.find_first_of(" :$") != std::string::npos || runtime.size() > Session::runtime_path_length) {
    runtime_ = open_regular_file(runtime);
    runtime = fmt::format("/proc/{}/fd/{}", own_number_in_proc(), runtime_.get());
  }
  runtime.insert(0, Session::runtime_path_length - runtime.size(), '/');
  const std::string& cache = cache_folder();

  // No constructor runs: the memory is all zeroes, and clearing the mailbox would touch each of its pages.
  session_ = static_cast<Session*>(files_are_too_small() ? map_segment() : map_file());
  session_->activity = activity;
  store(session_->tool_path, tool_path());
  store(session_->runtime_path, runtime);
  store(session_->cache_folder, cache);
  images_.emplace(*session_, link());
}

std::uint64_t SharedSession::inode() const {
  struct stat status {};
  fstat(file_.get(), &status);
  return segment_ >= 0 ? segment_ : status.st_ino;
}

bool SharedSession::take_new(Message& message) {
  while (session_->mailbox.take(message)) {
    const auto request = carried_by<ImageRequest>(message, MessageKind::image);
    if (!request) return true;
    images().serve(*request);
  }
  return false;
}

bool SharedSession::take(Message& message) {
  if (kept_.empty()) return take_new(message);
  message = kept_.front();
  kept_.pop_front();
  return true;
}

void SharedSession::serve_images() {
  constexpr std::int64_t moment = 200'000;
  session_->mailbox.wait(moment);
  for (Message message{}; take_new(message);) kept_.push_back(message);
}

SharedSession::~SharedSession() {
  for (const std::span<std::byte> bytes : mapped_) munmap(bytes.data(), bytes.size());
  munmap(session_, segment_ >= 0 ? segment_size : sizeof(Session));
}

std::byte* SharedSession::map(Extent extent) {
  if (segment_ >= 0) return reinterpret_cast<std::byte*>(session_) + extent.offset;
  void* memory = mmap(nullptr, extent.size, PROT_READ | PROT_WRITE, MAP_SHARED, file_.get(),
                      static_cast<off_t>(extent.offset));
  if (memory == MAP_FAILED) throw_errno("map", session_name);
  return mapped_.emplace_back(static_cast<std::byte*>(memory), extent.size).data();
}

void* SharedSession::map_file() {
  if (ftruncate(file_.get(), sizeof(Session)) != 0) throw_errno("size", session_name);
  void* memory = mmap(nullptr, sizeof(Session), PROT_READ | PROT_WRITE, MAP_SHARED, file_.get(), 0);
  if (memory == MAP_FAILED) throw_errno("map", session_name);
  return memory;
}

void* SharedSession::map_segment() {
  segment_ = shmget(IPC_PRIVATE, segment_size, S_IRUSR | S_IWUSR | SHM_NORESERVE);
  if (segment_ < 0) throw_errno("create", session_name);
  void* memory = shmat(segment_, nullptr, 0);
  // It stays, and can be attached, for as long as some process has it.
  shmctl(segment_, IPC_RMID, nullptr);
  if (memory == MAP_FAILED) throw_errno("map", session_name);
  return memory;
}

void SharedSession::set_named_sites(std::vector<Site> sites) {
  std::ranges::sort(sites);
  session_->named_sites = append(std::as_bytes(std::span(sites)));
}

void SharedSession::set_sparse_sites(std::vector<SparseSite> sites) {
  const auto key = [](const SparseSite& entry) { return std::pair(entry.site, entry.use); };
  std::ranges::sort(sites, {}, key);
  sites.erase(std::ranges::unique(sites, {}, key).begin(), sites.end());
  session_->sparse_sites = append(std::as_bytes(std::span(sites)));
  sparse_sites_ = std::move(sites);
  images().forget();
}

void SharedSession::set_attachment(std::span<const std::byte> bytes) { session_->attachment = append(bytes); }

Extent SharedSession::append(std::span<const std::byte> bytes) {
  if (bytes.empty()) return {};
  const std::uint64_t offset = round_up(size_, page_size);
  size_ = offset + bytes.size();
  if (segment_ >= 0) {
    if (size_ > segment_size) throw UserError(fmt::format("{} is full", session_name), "raise ulimit -f");
    std::ranges::copy(bytes, reinterpret_cast<std::byte*>(session_) + offset);
    return {offset, bytes.size()};
  }
  if (lseek(file_.get(), static_cast<off_t>(offset), SEEK_SET) < 0) throw_errno("extend", session_name);
  write_all(file_, {reinterpret_cast<const char*>(bytes.data()), bytes.size()}, session_name);
  return {offset, bytes.size()};
}

void SharedSession::require_seen_by_all() const {
  if (segment_ < 0 && size_ > sizeof(Session) + shared_memory::headroom)
    throw UserError(fmt::format("{} is full", session_name), "restart the program");
}

std::vector<std::string> SharedSession::linked_environment(std::vector<std::string> environment) const {
  // The program's own LD_PRELOAD stays in its place for the program to see. The loader obeys the last one.
  constexpr std::string_view preload = "LD_PRELOAD=";
  std::string own_libraries;
  for (const std::string& entry : environment) {
    if (entry.starts_with(preload)) own_libraries = ":" + entry.substr(preload.size());
  }
  environment.push_back(fmt::format("{}{}{}", preload, session_->runtime_path.data(), own_libraries));
  environment.emplace_back(link().to_variable().view());
  return environment;
}

SessionLink SharedSession::link() const {
  const auto number = static_cast<std::uint64_t>(segment_ >= 0 ? segment_ : file_.get());
  return {.supervisor = own_number_in_proc(),
          .descriptor = number | (segment_ >= 0 ? SessionLink::segment : 0)};
}

}  // namespace retread
