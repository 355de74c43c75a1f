#include "constraints/guards/healer.h"

#include <fmt/core.h>
#include <sys/wait.h>

#include <random>

#include "common/messages.h"
#include "common/user_error.h"
#include "supervisor/launch/signal_relay.h"

namespace retread {
namespace {

namespace fs = std::filesystem;
using namespace std::chrono_literals;
using Clock = std::chrono::steady_clock;

constexpr std::chrono::seconds time_to_go_gently = 30s;
constexpr std::chrono::seconds time_to_heal = 2min;

std::string path_of(const File& file) { return fmt::format("/proc/self/fd/{}", file.get()); }

std::string last_line_of(const File& file) {
  std::string text = read_file(path_of(file), SIZE_MAX);
  text.erase(text.find_last_not_of('\n') + 1);
  text.erase(0, text.rfind('\n') + 1);
  return text.starts_with("retread: ") ? text.substr(text.find(' ') + 1) : text;
}

}  // namespace

bool Healer::expects_guard() const { return is_at_work() && Clock::now() - began_ < time_to_go_gently; }

std::string Healer::folder_for_recording() {
  if (is_at_work()) return {};
  const fs::path folder = fs::absolute(file_ + ".failures");
  std::error_code ignored;
  fs::create_directory(folder, ignored);
  return folder / fmt::format("healed-{:08x}", std::random_device()());
}

void Healer::note_failure(const RollbackOutcome& outcome) {
  if (is_at_work() || outcome.recording.empty()) return;
  recording_ = outcome.recording;
  process_ = outcome.process;
  output_ = memory_file("remedy");
  errors_ = memory_file("remedy-errors");
  ProcessSettings process;
  process.output = output_.get();
  process.errors = errors_.get();
  process.leads_group = true;
  Program program{"/proc/self/exe", {"retread", "internal-heal", file_, recording_}, {}};
  for (char** variable = environ; *variable != nullptr; ++variable)
    program.environment.emplace_back(*variable);
  worker_ = spawn(program, process, {});
  began_ = Clock::now();
}

void Healer::note_end(pid_t child, int wait_status) {
  if (child != worker_) return;
  worker_ = 0;
  if (wait_status != 0)
    return give_up(WIFEXITED(wait_status) ? last_line_of(errors_) : "its diagnosis has crashed");
  read_log(path_of(output_), [this](LogEntry entry) {
    entry.process = process_;
    listener_(std::move(entry));
  });
}

void Healer::look() {
  if (is_at_work() && Clock::now() - began_ > time_to_heal) {
    stop();
    give_up(fmt::format("no cause was found within {} s", time_to_heal.count()));
  }
  if (!expects_guard()) listener_(std::nullopt);
}

void Healer::finish() {
  for (; is_at_work() && !has_been_told_to_end(); usleep(10'000)) {
    if (int status = 0; waitpid(worker_, &status, WNOHANG) == worker_) note_end(worker_, status);
    look();
  }
  stop();
}

void Healer::stop() {
  // It ends its replays itself.
  if (is_at_work() && kill(worker_, SIGTERM) == 0) {
    constexpr int patience_ms = 300;
    for (int waited = 0; waited < patience_ms && waitpid(worker_, nullptr, WNOHANG) == 0; ++waited)
      usleep(1000);
  }
  end_child(std::exchange(worker_, 0));
}

void Healer::give_up(const std::string& reason) {
  say(fmt::format("cannot heal the failure that is recorded in {}: {}", recording_, reason));
  // One that keeps coming back must not fill the disk.
  std::error_code ignored;
  if (!unexplained_.empty()) fs::remove_all(unexplained_, ignored);
  unexplained_ = recording_;
}

}  // namespace retread
