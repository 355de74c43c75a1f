// The runtime in a process that was started without it. It has been loaded by dlopen, so its wrappers stand
// in for nothing, and all that it hears of comes through probes.
//
// It cannot be unloaded, since a thread may be waiting in it. But when it is taken out, the program has its
// own code and its own signal handlers back. Its images stay for the next time.
#pragma once

#include <span>

#include "runtime/enforcer.h"
#include "runtime/mode.h"

namespace retread::attachment {

// The library's entry point takes one of these, and two more words.
enum class Task : std::uint64_t {
  prepare,  // while the other threads run. The word is a socket that brings the session, or -1 for the second
            // time
  put_in,   // while they stand still, as for the next. The words are an array of Newcomer
  take_out,
};

enum class Answer : std::uint64_t { done, later, refused };

struct Newcomer {
  int id;
  Address handle;
  std::uint64_t mask;
};

// A refusal is explained in the mailbox, if that can be reached.
Answer prepare(int socket);
Answer put_in(Mode& mode, std::span<const Newcomer> threads, Enforcer* enforcer);
Answer take_out();

}  // namespace retread::attachment
