// `retread protect`: runs a program under its guards, and serves the log, the counters and the operator.
#pragma once

#include "constraints/guards/protection.h"
#include "constraints/rollback/rollback.h"

namespace retread {

struct ProtectSettings {
  std::string file;
  std::string log;
  std::string metrics;
  std::optional<std::uint64_t> stall_limit;
  ProtectionSettings protection{.overhead = {}};
  std::optional<pid_t> process;  // to attach to
  bool heals = false;
  bool rolls_back = false;
  bool wants_criu = false;
  bool needs_criu = false;
  RollbackSettings rollback;
};

// Returns the program's exit status, or zero for a process that it has attached to.
int protect(const std::vector<std::string>& command, const ProtectSettings& settings);

}  // namespace retread
