// A failed process, held still while another tries to take its place. If none does, it goes on failing.
#pragma once

#include <memory>

#include "recorder/log_reader.h"
#include "runtime/session.h"
#include "tools/inspect/process.h"

namespace retread {

class FrozenProcess {
 public:
  // Picks a moment at which each system call that has had an effect is in the log. Throws a UserError.
  FrozenProcess(pid_t process, const Session& session);

  [[nodiscard]] pid_t id() const { return process_; }
  [[nodiscard]] ThreadId recorded_thread(pid_t thread) const;
  [[nodiscard]] std::span<const Chunk> log() const { return index_; }
  // The offset in the events file of a part of the log.
  [[nodiscard]] std::size_t offset_of(Bytes part) const {
    return static_cast<std::size_t>(part.data() - events_->bytes().data());
  }
  [[nodiscard]] std::string working_folder() const;

  // retread's copies by the program's numbers, all above the highest of those.
  [[nodiscard]] std::map<int, int> descriptors() const;
  [[nodiscard]] const std::vector<int>& closed_on_exec() const { return closed_on_exec_; }

 private:
  // False if a thread is between a system call and its event.
  bool stop_and_read_log(const Session& session);
  void copy_descriptors(const Session& session);

  pid_t process_;
  pid_t any_thread_ = 0;
  std::optional<StoppedThreads> stopped_;
  std::optional<MappedFile> events_;
  std::vector<Chunk> index_;
  std::map<pid_t, ThreadId> recorded_threads_;
  std::map<int, File> descriptors_;
  std::vector<int> closed_on_exec_;
};

}  // namespace retread
