// retread's stdin, kept so that each of several runs can read all of it. A terminal counts as empty.
#pragma once

#include "common/files.h"

namespace retread {

class Recording;

class RepeatableInput {
 public:
  // If stdin is empty, what the recorded command has read takes its place.
  explicit RepeatableInput(const Recording* recording = nullptr);

  // A descriptor of its own, at the start of the input.
  [[nodiscard]] File open() const;

 private:
  // False if stdin stays open and silent.
  bool copy_stdin();

  File copy_ = memory_file("retread-input");
};

}  // namespace retread
