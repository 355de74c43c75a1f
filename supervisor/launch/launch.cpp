#include "supervisor/launch/launch.h"

#include <fmt/core.h>
#include <sys/wait.h>

#include <algorithm>

#include "common/messages.h"
#include "supervisor/launch/process_tree.h"
#include "supervisor/launch/service_manager.h"
#include "supervisor/launch/signal_relay.h"

namespace retread {
namespace {

using Clock = std::chrono::steady_clock;

// Returns whether the text is new. The list is bounded, since a service may run for months.
bool remember(std::vector<std::string>& texts, std::string_view text) {
  constexpr std::size_t most_texts = 1000;
  if (texts.size() == most_texts || std::ranges::find(texts, text) != texts.end()) return false;
  texts.emplace_back(text);
  return true;
}

class Supervisor {
 public:
  Supervisor(SharedSession& session, const LaunchSettings& settings)
      : shared_(session),
        session_(*session),
        settings_(settings),
        signals_(users_run() ? SignalRelay::Mode::forward : SignalRelay::Mode::interrupt, session->mailbox) {}

  RunResult run(const Program& program, const ProcessSettings& process) {
    const pid_t first = settings_.start ? settings_.start() : spawn(program, process, signals_.inherited());
    processes_.set_first(first);
    try {
      notifications_.emplace(first);
      if (process.tracer) process.tracer(first);
      signals_.start(first);
      watch();
    } catch (...) {
      processes_.end_all();
      throw;
    }
    result_.duration = note_run_time();
    if (settings_.on_end) call_back(settings_.on_end);
    if (!users_run() || !processes_.first_status() || result_.ended_on_request) processes_.end_all();
    result_.outlived = !processes_.empty();
    result_.wait_status = processes_.first_status().value_or(SIGKILL);
    result_.runtime_started = session_.runtimes_started != 0;
    drain_mailbox();
    signals_.finish();
    result_.asked_to_end = signals_.asked_to_end();
    if (signals_.interruption() != 0) throw Interrupted{signals_.interruption()};
    return std::move(result_);
  }

 private:
  [[nodiscard]] bool users_run() const { return settings_.custody == Custody::user; }

  std::chrono::nanoseconds note_run_time() {
    const std::chrono::nanoseconds time = Clock::now() - start_;
    session_.run_time = time.count();
    return time;
  }

  void watch() {
    const std::chrono::nanoseconds idle_interval = settings_.idle_interval;
    for (;;) {
      processes_.reap([this](pid_t child, int status) {
        if (settings_.on_child_end) call_back([&] { settings_.on_child_end(child, status); });
      });
      const bool waits_for_all = settings_.custody == Custody::all_processes || settings_.waits_for_all;
      if (processes_.first_status() && (!waits_for_all || processes_.empty())) return;
      if (processes_.first_status() && users_run()) signals_.forward_to(processes_.own_children());
      note_run_time();
      drain_mailbox();
      const std::chrono::nanoseconds left =
          settings_.time_limit ? start_ + *settings_.time_limit - Clock::now() : idle_interval;
      result_.timed_out = left.count() <= 0;
      result_.ended_on_request = settings_.should_end && settings_.should_end();
      const bool lost = !users_run() && !(result_.failures.empty() && result_.divergences.empty());
      if (lost || result_.timed_out || result_.ended_on_request || signals_.interruption() != 0) return;
      session_.mailbox.wait(std::min(left, idle_interval).count());
    }
  }

  void drain_mailbox() {
    // A program that never stops posting must not keep us from the clock and the signals.
    constexpr int batch = 4096;
    int taken = 0;
    for (; taken < batch && shared_.take(message_); ++taken) {
      note(message_);
      if (settings_.on_message) call_back([this] { settings_.on_message(message_); });
    }
    if (taken == batch) session_.mailbox.wake();
    if (settings_.on_idle) call_back(settings_.on_idle);
  }

  void note(const Message& message) {
    const std::string_view text = message.text();
    if (message.kind == MessageKind::warning && remember(result_.warnings, text)) warn_once(text);
    if (message.kind == MessageKind::failure && remember(result_.failures, text) && users_run()) say(text);
    if (message.kind == MessageKind::divergence) remember(result_.divergences, text);
    if (message.kind == MessageKind::deadlock) remember(result_.deadlocks, text);
  }

  void call_back(const std::function<void()>& callback) const {
    try {
      callback();
    } catch (const std::exception& error) {
      if (!users_run()) throw;
      warn_once(error.what());
    }
  }

  SharedSession& shared_;
  Session& session_;
  const LaunchSettings& settings_;
  SignalRelay signals_;
  std::optional<NotificationRelay> notifications_;
  ProcessTree processes_;
  Clock::time_point start_ = Clock::now();
  Message message_{};
  RunResult result_;
};

}  // namespace

int RunResult::exit_status() const {
  return WIFSIGNALED(wait_status) ? exit_status_for_signal(WTERMSIG(wait_status)) : WEXITSTATUS(wait_status);
}

RunResult launch(const Program& program, SharedSession& session, const LaunchSettings& settings) {
  ProcessSettings process = settings.process;
  if (session->activity != Activity::run) process.random_addresses = false;
  if (session->activity != Activity::replay) {
    session->one_output_stream = process.has_one_output_stream();
  }
  const Program linked{program.path, program.arguments, session.linked_environment(program.environment)};

  RunResult result = Supervisor(session, settings).run(linked, process);

  if (!result.runtime_started && result.failures.empty() && result.warnings.empty()) {
    warn_once(
        fmt::format("the runtime never started inside {}, so retread saw nothing of this run", program.path));
  }
  if (const std::uint32_t dropped = session->mailbox.dropped(); dropped != 0) {
    warn_once(fmt::format("lost {} from the program's runtime", counted(dropped, "message")));
  }
  return result;
}

}  // namespace retread
