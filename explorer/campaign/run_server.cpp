#include "explorer/campaign/run_server.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <sys/wait.h>

#include "common/user_error.h"
#include "explorer/campaign/shell.h"
#include "recorder/in_process/recorder_part.h"

namespace retread::explorer {

RunServer::RunServer(Program program, const std::optional<std::vector<SparseSite>>& sparse_sites,
                     const Preparation& prepare, bool checks_lifetimes)
    : program_(std::move(program)) {
  const std::vector<SparseSite> probes = sparse_sites.value_or(std::vector<SparseSite>());
  prepare ? prepare(session_, probes) : session_.set_sparse_sites(probes);
  session_->serial = !sparse_sites;
  session_->keeps_backtraces = true;
  session_->checks_lifetimes = checks_lifetimes;
  recorder_part(*session_).schedule = {.skip_idle_time = true, .end_on_deadlock = true};
}

RunServer::~RunServer() {
  if (server_ != 0) processes_.end_all();
}

void RunServer::begin(Run& run, const File& input, const File& output) {
  store_path(recorder_part(*session_).events_path, path_of(run.events));
  recorder_part(*session_).processes_numbered = recorder_part(*session_).last_process_number = 0;
  recorder_part(*session_).events_file_size = 0;
  recorder_part(*session_).recording_stopped = false;
  for (OutputStream& stream : recorder_part(*session_).output) std::construct_at(&stream);
  run.messages = own_messages_;

  RunOrders& orders = exchange_->orders;
  orders.streams = {input.get(), output.get(), run.errors.get()};
  ++orders.asked;
  start_ = std::chrono::steady_clock::now();
  if (server_ != 0) return kernel::futex_wake(orders.asked, 1, kernel::Sharing::processes);

  ProcessSettings settings;
  settings.input = input.get();
  settings.output = output.get();
  settings.errors = run.errors.get();
  settings.working_folder = run.manifest.working_folder;
  settings.core_dumps = settings.random_addresses = false;
  server_ = spawn({program_.path, program_.arguments, session_.linked_environment(program_.environment)},
                  settings, original_signals());
  processes_.set_first(server_);
}

bool RunServer::has_died() const {
  siginfo_t info{};
  return waitid(P_PID, server_, &info, WEXITED | WNOHANG | WNOWAIT) != 0 || info.si_pid != 0;
}

void RunServer::take_messages(Run& run) {
  for (Message message{}; session_->mailbox.take(message);) {
    if (message.kind == MessageKind::failure) throw UserError(std::string(message.text()));
    if (message.process == server_) own_messages_.push_back(message);
    run.note(message, *session_);
  }
}

bool RunServer::await(Run& run, std::chrono::milliseconds patience) {
  const RunOrders& orders = exchange_->orders;
  if (orders.done != orders.asked) session_->mailbox.wait(std::chrono::nanoseconds(patience).count());
  const bool over = orders.done == orders.asked || has_died();
  take_messages(run);
  if (over && !orders.has_server) {
    throw_if_interrupted();
    const MappedFile errors(path_of(run.errors));
    const std::string_view first_line = text_of(errors).substr(0, text_of(errors).find('\n'));
    throw UserError(fmt::format("cannot explore {}: it ended before the runtime could start", program_.path),
                    first_line.empty() ? "run it on its own to see why" : std::string(first_line));
  }
  return over;
}

bool RunServer::finish(Run& run) {
  const RunOrders& orders = exchange_->orders;
  const bool ended = orders.done == orders.asked;
  run.ending = Ending::from_wait_status(ended ? orders.wait_status : SIGKILL);
  run.ending.duration = std::chrono::steady_clock::now() - start_;
  const bool is_clean = ended && !orders.left_processes;
  if (!is_clean) {
    processes_.end_all();
    server_ = 0;
  }
  take_messages(run);
  run.ending.recording_stopped = recorder_part(*session_).recording_stopped;
  run.processes = recorder_part(*session_).processes_numbered;
  run.trace = exchange_.take_trace();
  return is_clean;
}

}  // namespace retread::explorer
