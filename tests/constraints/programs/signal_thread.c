// Prints a setting that another thread loads when it gets a signal.
//   signal_thread early     sends the signal, and reads long after
//   signal_thread never     sends none
//   signal_thread alarm     reads at once, and the signal comes from a timer a second later
//   signal_thread child     ... or from a child that ends
#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

static sigset_t signals;
static volatile int setting;

static void* load_when_told(void* unused) {
  int number = 0;
  sigwait(&signals, &number);
  setting = 42;
  return unused;
}

int main(int argc, char** argv) {
  if (argc != 2) return 2;
  sigemptyset(&signals);
  sigaddset(&signals, SIGALRM);
  sigaddset(&signals, SIGCHLD);
  pthread_sigmask(SIG_BLOCK, &signals, NULL);
  pthread_t loader;
  pthread_create(&loader, NULL, load_when_told, NULL);
  if (strcmp(argv[1], "early") == 0) {
    pthread_kill(loader, SIGALRM);
    usleep(300000);
  } else if (strcmp(argv[1], "alarm") == 0) {
    alarm(1);
  } else if (strcmp(argv[1], "child") == 0 && fork() == 0) {
    usleep(300000);
    _exit(0);
  }
  printf("%d\n", setting);
  return 0;
}
