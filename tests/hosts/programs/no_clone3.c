// Runs a command as Docker does, where clone3 fails and libc falls back to clone.
#include <errno.h>
#include <unistd.h>

#include "tests/hosts/programs/filters.h"

int main(int count, char** arguments) {
  REQUIRE(count > 1);
  confine((const int[]){SYS_clone3, -1}, SECCOMP_RET_ERRNO | ENOSYS, SECCOMP_RET_ALLOW);
  return execv(arguments[1], arguments + 1);
}
