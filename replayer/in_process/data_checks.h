// Compares the data that calls take from the program with the recorded hashes.
//
// Data that holds uninitialised stack memory differs for no fault of the replay's, because the runtime leaves
// other bytes there than it did while recording. Whether it does is found by experiment. Under one schedule,
// the dead stack is *stained* first with one byte and then with another. Data that stays the same through
// that, and is not the recorded data, is a *steady* difference and ends the replay.
#pragma once

#include "replayer/in_process/turns.h"

namespace retread {

// These are for the thread whose turn it is, and return only if the replay may go on.
// `printed` says that the data is about to be shown, which wrong data must never be.
void check_sent_data(const Thread& thread, const Syscall& call, const SyscallInfo& info,
                     const LoggedEvent& recorded, std::span<const Span> data, bool printed);
// `recorded` is the call's entry or its result, whichever holds the hash.
void check_inputs(const Thread& thread, const Syscall& call, const SyscallInfo& info,
                  const LoggedEvent& recorded);

// Chooses the byte, and returns whether the stack is to be stained at all.
bool prepare_stain();
// Fills the dead stack below its return address. It changes no register or flag, so it can be a probe's hook.
extern "C" [[gnu::visibility("hidden")]] void retread_stain_stack(Address unused = 0, Probe* probe = nullptr);

}  // namespace retread
