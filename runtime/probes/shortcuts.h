// Lets an observer of a serial replay turn away the accesses that it has no use for, inside their stubs.
//
// Calling a hook costs several times what the access does. With Density::shortcuts, the stub of an `access`
// probe first compares the address with a range of its own. Within the range, it counts the step itself and
// calls nothing, unless that step is the slice's last. The stub of a `loop` probe does so whenever its
// shortcut is open. So the serial clock is the same with and without them.
//
// An open shortcut belongs to the running thread. Whatever lets another thread run closes them all.
#pragma once

#include "events/probes/probe.h"

namespace retread {

// Null if the probe's module has none.
Shortcut* shortcut_of(const Probe& probe);

// For the accesses that begin in [start, start + size). `size` is not zero. Only so many are open at once,
// and a further one stays closed.
void open_shortcut(Shortcut& shortcut, Address start, std::size_t size, std::int64_t& steps_left);

void close_shortcuts();

}  // namespace retread
