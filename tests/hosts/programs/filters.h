// Builds and installs seccomp filters.
#pragma once

#include <linux/filter.h>
#include <linux/seccomp.h>
#include <stddef.h>
#include <sys/prctl.h>
#include <sys/syscall.h>

#include "tests/hosts/programs/scenarios.h"

// The list of calls ends with -1.
static inline void confine(const int* calls, unsigned listed, unsigned others) {
  struct sock_filter rules[100] = {BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr))};
  unsigned short size = 1;
  for (; *calls >= 0; ++calls) {
    rules[size++] = (struct sock_filter)BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, *calls, 0, 1);
    rules[size++] = (struct sock_filter)BPF_STMT(BPF_RET | BPF_K, listed);
  }
  rules[size++] = (struct sock_filter)BPF_STMT(BPF_RET | BPF_K, others);
  const struct sock_fprog filter = {size, rules};
  REQUIRE(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0 &&
          prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &filter) == 0);
}
