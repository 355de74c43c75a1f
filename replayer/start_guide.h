// Holds each program of a replay under ptrace from its execve on, for what must be done before the runtime
// exists: a pack's files stand in for the real ones, and under rr or another kernel the address space is put
// right.
#pragma once

#include "replayer/packed_start.h"

namespace retread {

class StartGuide {
 public:
  // `packed` may be null.
  StartGuide(PackedStart* packed, Session& session) : packed_(packed), session_(session) {}

  // `process` has asked to be traced, and has made its execve.
  void guide_first(pid_t process) const;
  // The thread is about to make one. Answers the question. Throws a UserError.
  void guide_next(const Question& question) const;

 private:
  void guide(pid_t process, std::uint32_t number) const;

  PackedStart* packed_;
  Session& session_;
};

}  // namespace retread
