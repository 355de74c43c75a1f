// Forks, and ends at once. Given "y", both processes instead spin without any event, for at most some
// minutes.
#include <sys/wait.h>
#include <unistd.h>

int main(int argc, char** argv) {
  const pid_t child = fork();
  if (child == 0 && write(STDOUT_FILENO, "forked\n", 7) != 7) return 1;
  const long rounds = argc > 1 && argv[1][0] == 'y' ? 1L << 39U : 0;
  for (volatile long round = 0; round < rounds; ++round) continue;
  if (child != 0) waitpid(child, NULL, 0);
  return 0;
}
