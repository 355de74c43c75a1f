// What the requests about network interfaces and firewalls write to memory. Their codes tell no sizes.
#pragma once

#include "runtime/syscalls/table.h"

namespace retread {

// As written_by_request, for an ioctl and for a setsockopt.
bool written_by_network_request(const Syscall& call, long result, std::vector<Span>& spans);
bool written_by_socket_option(const Syscall& call, std::vector<Span>& spans);

}  // namespace retread
