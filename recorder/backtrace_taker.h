// Takes the backtrace of every thread in one of the program's processes.
#pragma once

#include <sys/types.h>

#include <functional>
#include <set>

#include "recorder/recording/backtraces.h"
#include "runtime/session.h"

namespace retread {

// Stops the process for a moment, which makes a few calls such as epoll_wait fail with EINTR. So it is for a
// process that has failed. `let_go` is called when it runs again, before the slower search for names and
// lines. The cause is left empty. Throws a UserError if the host forbids ptrace.
Snapshot take_snapshot(pid_t process, const Session& session, const std::set<pid_t>& failed,
                       const std::function<void()>& let_go = {});

}  // namespace retread
