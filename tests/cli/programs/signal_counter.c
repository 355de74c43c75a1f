// Prints the name of each signal that it takes, up to SIGTERM.
#define _GNU_SOURCE
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

int main(void) {
  const int wanted[] = {SIGHUP, SIGINT, SIGUSR1, SIGABRT, SIGTERM};
  sigset_t signals;
  sigemptyset(&signals);
  for (size_t i = 0; i < sizeof wanted / sizeof *wanted; ++i) sigaddset(&signals, wanted[i]);
  sigprocmask(SIG_BLOCK, &signals, NULL);
  alarm(300);
  dprintf(STDOUT_FILENO, "%d ready\n", getpid());
  for (int signal = 0; signal != SIGTERM;) {
    if (sigwait(&signals, &signal) == 0) dprintf(STDOUT_FILENO, "%s\n", sigabbrev_np(signal));
  }
  return 7;
}
