// `protect --attach`: puts the runtime into a running process, and takes it out again. runtime/attachment.h
// is the other side.
#pragma once

#include "constraints/guards/refit.h"
#include "runtime/attachment.h"

namespace retread {

class Attachment {
 public:
  // Loads the runtime, which then sends a notice of each module. No code has been changed yet. All of these
  // throw a UserError.
  Attachment(pid_t process, SharedSession& session);

  // If the libraries have changed since, it returns false, and there are new notices.
  bool put_in();
  // Of the children that the process has forked since, too.
  void take_out();
  [[nodiscard]] bool has_ended() const;

 private:
  class Loan;

  void prepare(bool sends_session);
  void take_out_of(pid_t process);

  pid_t process_;
  File handle_;
  SharedSession& session_;
  Address entry_ = 0;
};

}  // namespace retread
