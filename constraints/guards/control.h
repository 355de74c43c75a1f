// How `retread control` reaches a running `retread protect`.
//
// Signals will not do, since they all belong to the program. So protect keeps a memory file open, and the
// other side finds it under /proc/PID/fd. The kernel decides who may: the same user, and root.
#pragma once

#include <functional>
#include <optional>
#include <string>

#include "common/files.h"

namespace retread {

class ControlChannel {
 public:
  ControlChannel();

  // If a request has come, answers with what `obey` returns, or with the error that it throws. If it
  // returns nothing, the request stays for the next call.
  void serve(const std::function<std::optional<std::string>(const std::string&)>& obey) const;

 private:
  File file_;
};

// Returns the answer, or throws the refusal as a UserError.
std::string ask_protect(const std::string& process, const std::string& request);

}  // namespace retread
