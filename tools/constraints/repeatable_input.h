// retread's stdin, kept so that each of several runs can read all of it. A terminal counts as empty.
#pragma once

#include "common/files.h"

namespace retread {

class RepeatableInput {
 public:
  RepeatableInput();

  // A descriptor of its own, at the start of the input.
  [[nodiscard]] File open() const;

 private:
  File copy_ = memory_file("retread-input");
};

}  // namespace retread
