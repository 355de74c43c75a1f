#include "explorer/campaign/run.h"

#include <fcntl.h>
#include <fmt/core.h>

namespace retread::explorer {

std::string path_of(const File& file) {
  return fmt::format("/proc/{}/fd/{}", std::filesystem::read_symlink("/proc/self").string(), file.get());
}

void Run::save(const std::string& folder) const {
  RecordingWriter writer(folder, manifest);
  write_all(open_file(writer.events_path(), O_WRONLY), text_of(MappedFile(path_of(events))),
            writer.events_path());
  for (const Message& message : messages) writer.note(message);
  writer.finish(ending, processes);
}

StoredRun::StoredRun(const Run& run) {
  run.save(folder_.path());
  recording_.emplace(folder_.path());
}

}  // namespace retread::explorer
