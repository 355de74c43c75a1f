// Unwinds the copies of stacks that the enforcer sends with its violations.
#pragma once

#include <map>
#include <memory>

#include "constraints/log/log_entry.h"
#include "runtime/session.h"
#include "supervisor/symbols/symbols.h"

namespace retread {

class Backtraces {
 public:
  explicit Backtraces(Symbols& symbols);
  ~Backtraces();

  void note(int process, const ModuleNotice& module);
  void note(int process, const StackPiece& piece);
  // Innermost first. Empty if the thread has sent no stack since the last call.
  std::vector<LoggedPlace> take(int process, ThreadId thread);

  struct Stack {
    StackPiece top;
    std::vector<std::byte> bytes;
  };

 private:
  class Unwinder;

  Symbols& symbols_;
  std::map<int, std::vector<ModuleNotice>> modules_;  // by process
  std::map<std::pair<int, ThreadId>, Stack> stacks_;
  std::unique_ptr<Unwinder> unwinder_;  // for the last process that needed one
};

}  // namespace retread
