#include "runtime/side_stack.h"

#include "runtime/base/private_memory.h"
#include "runtime/runtime.h"

namespace retread {

void open_side_stack(Thread& thread) {
  SideStack& stack = thread.side_stack;
  if (runtime.has_side_stacks) stack.begin = address_of(private_memory::map(SideStack::size));
  stack.is_free = stack.begin != 0;
  stack.top = stack.is_free ? stack.begin + SideStack::size : 0;
}

void close_side_stack(Address begin) {
  if (begin != 0) private_memory::unmap(pointer_to(begin), SideStack::size);
}

}  // namespace retread
