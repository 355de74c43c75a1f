// A failed process, held still while a rollback is rehearsed. If none succeeds, it goes on failing.
#pragma once

#include "common/files.h"
#include "constraints/rollback/in_process/rollback_part.h"
#include "recorder/in_process/log_reader.h"
#include "supervisor/inspect/process.h"

namespace retread {

class FrozenProcess {
 public:
  struct SeenThread {
    ThreadId id;
    int held_signal;
    int signal_timer;
  };

  // Picks a moment at which each system call that has had an effect is in the log. Throws a UserError.
  FrozenProcess(pid_t process, Berth& berth, const Session& session);

  [[nodiscard]] pid_t id() const { return process_; }
  [[nodiscard]] std::uint32_t number() const { return number_; }
  // By the kernel's ids.
  [[nodiscard]] const std::map<pid_t, SeenThread>& threads() const { return threads_; }
  StoppedThreads& stopped() { return stopped_.value(); }
  // The number under which it has its log open.
  [[nodiscard]] int events_descriptor() const { return events_descriptor_; }
  // The program's memory that others may see it write to.
  [[nodiscard]] const std::vector<Mapping>& shared_memory() const { return shared_memory_; }
  // Whether a signal is waiting that asks it to end.
  [[nodiscard]] bool is_told_to_end() const;

  // The index of its part of the log from this offset on.
  std::span<const Chunk> log_since(std::uint64_t offset);
  // The offset in the events file of a part of the log.
  [[nodiscard]] std::size_t offset_of(Bytes part) const {
    return static_cast<std::size_t>(part.data() - events_->bytes().data());
  }

 private:
  // Returns the threads that are between a system call and its event.
  std::vector<pid_t> look_at_threads(const Session& session);

  pid_t process_;
  std::uint32_t number_;
  std::optional<StoppedThreads> stopped_;
  std::map<pid_t, SeenThread> threads_;
  std::unique_ptr<MappedFile> events_;
  std::map<std::uint64_t, std::vector<Chunk>> indexes_;
  int events_descriptor_ = -1;
  std::vector<Mapping> shared_memory_;
};

// Of the program's own.
std::vector<Mapping> writable_shared_memory_of(pid_t process);

}  // namespace retread
