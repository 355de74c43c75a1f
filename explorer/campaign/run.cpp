#include "explorer/campaign/run.h"
#include "common/messages.h"
#include "common/user_error.h"
#include "runtime/signals/actions.h"

#include <fcntl.h>
#include <fmt/core.h>

namespace retread::explorer {

std::string path_of(const File& file) {
  return fmt::format("/proc/{}/fd/{}", std::filesystem::read_symlink("/proc/self").string(), file.get());
}

void Run::note(const Message& message, Session& session) {
  if (message.kind == MessageKind::misuse && misuse.empty()) misuse = message.text();
  const std::optional<Question> question = carried_by<Question>(message, MessageKind::question);
  if (!question) return messages.push_back(message);
  constexpr std::size_t most_backtraces = 32;
  try {
    // Only the serial scheduler asks about SIGKILL.
    if (question->signal == SIGKILL) {
      backtraces.emplace_back(message.process, session, std::set<pid_t>(), std::string(deadlock_cause));
    } else if (means_crash(question->signal) && backtraces.size() < most_backtraces) {
      backtraces.emplace_back(message.process, session, std::set{question->thread},
                              Ending{.signal = question->signal}.description());
    }
  } catch (const UserError& error) {
    warn_once(error.what());
  }
  session.answer(*question);
}

void Run::save(const std::string& folder) const {
  RecordingWriter writer(folder, manifest);
  write_all(open_file(writer.events_path(), O_WRONLY), text_of(MappedFile(path_of(events))),
            writer.events_path());
  for (const Message& message : messages) writer.note(message);
  if (!misuse.empty())
    writer.add_warning(fmt::format("the run has a {}; 'retread analyze' says where", misuse));
  std::vector<Snapshot> snapshots;
  snapshots.reserve(backtraces.size());
  for (const RawSnapshot& taken : backtraces) snapshots.push_back(taken.named());
  store_snapshots(folder, snapshots);
  writer.finish(ending, processes);
}

StoredRun::StoredRun(const Run& run) {
  run.save(folder_.path());
  recording_.emplace(folder_.path());
}

}  // namespace retread::explorer
