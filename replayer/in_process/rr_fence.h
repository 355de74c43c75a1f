// Keeps rr's own memory out of the program's way.
//
// rr maps 2 MiB for each new thread or process, where the kernel likes: that is just where the recording has
// the program's next mapping. So while one is made, all room that the program may come to use is fenced off.
// Without rr these do nothing.
#pragma once

namespace retread::rr_fence {

void raise();
// Once in each address space that has it.
void lower();

// Held while the replay maps something at its recorded address.
class Down {
 public:
  Down();
  Down(const Down&) = delete;
  Down& operator=(const Down&) = delete;
  ~Down();
};

}  // namespace retread::rr_fence
