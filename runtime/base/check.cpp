#include "runtime/base/check.h"

#include "events/base/text.h"
#include "runtime/base/kernel.h"

namespace retread {

void check_failed(const char* condition, const char* file, int line) {
  constexpr int own_failure_status = 125;
  Text message;
  message << "retread: internal fault at " << file << ":" << line << ": " << condition << " does not hold\n";
  kernel::call(SYS_write, 2, message.c_str(), message.view().size());
  for (;;) kernel::call(SYS_exit_group, own_failure_status);
}

}  // namespace retread
