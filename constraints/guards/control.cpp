#include "constraints/guards/control.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <sys/file.h>
#include <unistd.h>

#include <filesystem>
#include <thread>

#include "common/user_error.h"

namespace retread {
namespace {

// The number is the version of what follows.
constexpr const char* channel_name = "retread-control-1";

// The file's first byte, which is written last. The rest is text.
enum class Letter : char { none = 0, request = '?', answer = '+', refusal = '-' };

void send_letter(const File& channel, Letter letter, const std::string& text) {
  const bool sent = ftruncate(channel.get(), 0) == 0 &&
                    pwrite(channel.get(), text.data(), text.size(), 1) == std::ssize(text) &&
                    pwrite(channel.get(), &letter, 1, 0) == 1;
  if (!sent) throw_errno("write", "the control channel");
}

Letter letter_in(const File& channel) {
  Letter letter = Letter::none;
  return pread(channel.get(), &letter, 1, 0) == 1 ? letter : Letter::none;
}

std::string text_in(const File& channel) {
  std::string text(size_of(channel), '\0');
  text.resize(std::max<ssize_t>(0, pread(channel.get(), text.data(), text.size(), 1)));
  return text;
}

File channel_of(const std::string& process) {
  namespace fs = std::filesystem;
  std::error_code error;
  for (fs::directory_iterator entry("/proc/" + process + "/fd", error);
       !error && entry != fs::directory_iterator(); entry.increment(error)) {
    std::error_code closed;
    if (fs::read_symlink(*entry, closed) == fmt::format("/memfd:{} (deleted)", channel_name))
      return open_file(entry->path(), O_RDWR);
  }
  if (error == std::errc::no_such_file_or_directory)
    throw UserError(fmt::format("there is no process {}", process));
  if (error)
    throw UserError(fmt::format("cannot reach process {}: {}", process, error.message()),
                    "run this as the same user, or as root");
  throw UserError(fmt::format("process {} is no 'retread protect'", process),
                  "give the id of retread's own process, which is the program's parent");
}

}  // namespace

ControlChannel::ControlChannel() : file_(memory_file(channel_name)) {}

void ControlChannel::serve(const std::function<std::optional<std::string>(const std::string&)>& obey) const {
  if (letter_in(file_) != Letter::request) return;
  try {
    if (const std::optional<std::string> answer = obey(text_in(file_)))
      send_letter(file_, Letter::answer, *answer);
  } catch (const std::exception& error) {
    send_letter(file_, Letter::refusal, error.what());
  }
}

std::string ask_protect(const std::string& process, const std::string& request) {
  using namespace std::chrono_literals;
  const File channel = channel_of(process);
  while (flock(channel.get(), LOCK_EX) != 0 && errno == EINTR) {
  }
  send_letter(channel, Letter::request, request);
  const auto deadline = std::chrono::steady_clock::now() + 60s;
  while (letter_in(channel) != Letter::answer && letter_in(channel) != Letter::refusal) {
    std::error_code ended;
    if (std::filesystem::is_empty("/proc/" + process + "/fd", ended) || ended ||
        std::chrono::steady_clock::now() > deadline) {
      send_letter(channel, Letter::none, "");
      throw UserError(fmt::format("process {} has not answered", process));
    }
    std::this_thread::sleep_for(10ms);
  }
  if (letter_in(channel) == Letter::refusal) throw UserError(text_in(channel));
  return text_in(channel);
}

}  // namespace retread
