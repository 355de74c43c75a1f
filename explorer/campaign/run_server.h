// `retread`'s side of the fork server (explorer/in_process/fork_server.h).
#pragma once

#include "explorer/campaign/run.h"
#include "explorer/campaign/shared_exchange.h"
#include "supervisor/launch/launch.h"
#include "supervisor/launch/process_tree.h"

namespace retread::explorer {

// Sets a new session up to probe these sites, and for whatever else it likes.
using Preparation = std::function<void(SharedSession&, const std::vector<SparseSite>&)>;

class RunServer {
 public:
  // Without `sparse_sites` the runs are serial.
  RunServer(Program program, const std::optional<std::vector<SparseSite>>& sparse_sites,
            const Preparation& prepare, bool checks_lifetimes);
  RunServer(const RunServer&) = delete;
  RunServer& operator=(const RunServer&) = delete;
  // Ends every process that has been started since the constructor.
  ~RunServer();

  [[nodiscard]] bool is_serial() const { return session_->serial; }
  Plan& plan() { return exchange_->plan; }
  RunLog& log() { return exchange_->log; }

  void begin(Run& run, const File& input, const File& output);
  // Waits up to `patience` for news, and adds the messages to the run. Returns whether it is over.
  bool await(Run& run, std::chrono::milliseconds patience);
  // Kills what is left of the run, and fills in its ending and trace. Returns whether the server can make
  // another.
  bool finish(Run& run);

 private:
  [[nodiscard]] bool has_died() const;
  void take_messages(Run& run);

  Program program_;
  SharedSession session_{Activity::record};
  SharedExchange exchange_{session_};
  ProcessTree processes_;
  pid_t server_ = 0;
  std::vector<Message> own_messages_;  // they belong to every run
  std::chrono::steady_clock::time_point start_;
};

}  // namespace retread::explorer
