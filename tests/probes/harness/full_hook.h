// The `with_registers` hook of the tests.
#pragma once

#include "events/probes/probe.h"

extern "C" {

// Saves the registers, calls on_full_probe, and restores them.
void full_hook();

// Returns zero, or an address: then the system call in the registers runs on the program's own stack, as a
// clone must, and parent and child both go on at that address.
retread::Address on_full_probe(retread::Registers* registers, retread::Probe* probe);
}
