// A failed process, held still while another tries to take its place. If none does, it goes on failing.
#pragma once

#include <sys/resource.h>

#include "constraints/rollback/checkpoints/restore.h"
#include "recorder/in_process/log_reader.h"
#include "supervisor/inspect/process.h"

namespace retread {

class FrozenProcess {
 public:
  // Does beforehand what would lengthen the first standstill.
  static void prepare();

  // Picks a moment at which each system call that has had an effect is in the log. Throws a UserError.
  FrozenProcess(pid_t process, const Session& session);

  [[nodiscard]] pid_t id() const { return process_; }
  [[nodiscard]] ThreadId recorded_thread(pid_t thread) const;
  // The index of the log from this offset on.
  std::span<const Chunk> log_since(std::uint64_t offset);
  // The offset in the events file of a part of the log.
  [[nodiscard]] std::size_t offset_of(Bytes part) const {
    return static_cast<std::size_t>(part.data() - events_->bytes().data());
  }

  // retread's copies of the descriptors lie above all the program's numbers.
  [[nodiscard]] const Inheritance& inheritance() const { return inheritance_; }
  [[nodiscard]] rlim_t descriptor_limit() const { return descriptor_limit_; }

  // Passes its pending signals on to the heir, and kills it. It will run no more code of the program's.
  void kill_in_favour_of(pid_t heir);
  // Waits until it has gone.
  void collect();

 private:
  // False if a thread is between a system call and its event.
  bool stop(const Session& session);
  void copy_descriptors(const Session& session);

  pid_t process_;
  pid_t any_thread_ = 0;
  std::optional<StoppedThreads> stopped_;
  std::unique_ptr<MappedFile> events_;
  std::map<std::uint64_t, std::vector<Chunk>> indexes_;
  std::map<pid_t, ThreadId> recorded_threads_;
  std::vector<File> copies_;
  Inheritance inheritance_;
  rlim_t descriptor_limit_ = 0;
};

}  // namespace retread
