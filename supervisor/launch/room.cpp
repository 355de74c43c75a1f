#include "supervisor/launch/room.h"

#include <fmt/core.h>
#include <sys/resource.h>
#include <sys/stat.h>

#include "common/messages.h"
#include "common/temporary_folder.h"
#include "common/user_error.h"
#include "supervisor/launch/shared_session.h"

namespace retread {

bool files_are_too_small() {
  rlimit limit{};
  return getrlimit(RLIMIT_FSIZE, &limit) == 0 && limit.rlim_cur < SharedSession::segment_size;
}

bool try_for_room(const std::string& consequence, const std::function<void()>& prepare) {
  try {
    prepare();
    return true;
  } catch (const UserError& error) {
    const std::string_view text = error.what();
    const auto is_cause = [text](int number) { return text.ends_with(error_text(number)); };
    if (!is_cause(ENOSPC) && !is_cause(EDQUOT) && !is_cause(EFBIG)) throw;
    warn_once(fmt::format("{}; {}", text, consequence));
    return false;
  }
}

bool has_room_for_recording(const std::string& consequence) {
  // A manifest, its next version, and the first events.
  const std::string filler(std::size_t{64} << 10U, '\0');
  return try_for_room(consequence, [&filler] {
    const TemporaryFolder folder;
    for (const char* name : {"manifest", "draft", "events"})
      replace_file(folder / name, filler, S_IRUSR, Durability::process_crash);
  });
}

}  // namespace retread
