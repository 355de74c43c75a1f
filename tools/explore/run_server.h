// `retread`'s side of the fork server (explorer/fork_server.h).
#pragma once

#include "tools/constraints/protection.h"
#include "tools/explore/run.h"
#include "tools/explore/shared_exchange.h"
#include "tools/launch.h"
#include "tools/launch/process_tree.h"

namespace retread::explorer {

class RunServer {
 public:
  // Without `sparse_sites` the runs are serial.
  RunServer(Program program, const std::optional<std::vector<SparseSite>>& sparse_sites,
            std::vector<PlacedGuard> guards, std::chrono::milliseconds stall_limit);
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
  Protection protection_;
  SharedExchange exchange_{session_};
  ProcessTree processes_;
  pid_t server_ = 0;
  std::vector<Message> own_messages_;  // they belong to every run
  std::chrono::steady_clock::time_point start_;
};

}  // namespace retread::explorer
