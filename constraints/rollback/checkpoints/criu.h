// Runs CRIU on a snapshot: a process of one thread that leads its own session, and whose only descriptor is
// /dev/null.
#pragma once

#include <chrono>
#include <functional>
#include <memory>
#include <string>
#include <vector>

#include "common/files.h"
#include "supervisor/launch/spawn.h"

namespace retread {

// After this long, CRIU has hung.
constexpr std::chrono::seconds patience_with_criu(std::uint64_t memory) {
  constexpr std::uint64_t bytes_per_second = 5U << 20U;
  return std::chrono::seconds(30 + memory / bytes_per_second);
}

// One run of CRIU, which ends with this object at the latest.
class CriuRun {
 public:
  // It inherits the descriptors that `process` names, above the standard streams.
  CriuRun(const std::string& program, std::vector<std::string> arguments, ProcessSettings process);
  CriuRun(const CriuRun&) = delete;
  CriuRun& operator=(const CriuRun&) = delete;
  ~CriuRun();

  [[nodiscard]] pid_t id() const { return id_; }
  // For a caller who has collected it. Throws a UserError with CRIU's own reason if it has failed.
  void ended(int wait_status);
  // Waits for that, for as long as a slow disk would take over so many bytes of memory.
  void wait(std::uint64_t memory, const std::function<void()>& meanwhile = {});

 private:
  std::string action_;
  File output_ = memory_file("criu-output");
  pid_t id_ = 0;
  std::chrono::steady_clock::time_point started_ = std::chrono::steady_clock::now();
};

class Criu {
 public:
  // Takes $RETREAD_CRIU, the one that fetch-criu has put beside the runtime, or the one on the PATH. Throws a
  // UserError if there is none.
  Criu();
  // The same, unless it cannot dump and restore a process here.
  static Criu tried();

  [[nodiscard]] const std::string& path() const { return path_; }

  // The snapshot is killed if the dump succeeds.
  [[nodiscard]] std::unique_ptr<CriuRun> dump(pid_t snapshot, const std::string& images) const;
  // Restores a snapshot as process `id`, a child of retread's in the same process group, with `channel` as
  // its descriptor. Makes a folder in `scratch`, if that is given. Calls `meanwhile` at least once. If that
  // throws, or CRIU fails, no process is left.
  void restore(const std::string& images, const std::string& scratch, pid_t id, int channel,
               const std::function<void()>& meanwhile) const;

 private:
  std::string path_;
};

// An id that no process has, and that the kernel will not give out soon.
pid_t free_process_id();

// Kills and collects the process if it is a child of retread's.
void end_child(pid_t process);

}  // namespace retread
