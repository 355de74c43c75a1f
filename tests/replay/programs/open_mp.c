// Hands out work dynamically, so which thread takes which piece differs from run to run.
#include <stdio.h>

// <omp.h> belongs to one compiler, and the linter is another.
int omp_get_thread_num(void);

int main(void) {
  enum { pieces = 400 };
  int taken_by[pieces];
  double sum = 0;
  unsigned long order = 0;
  for (int round = 0; round < 5; ++round) {
#pragma omp parallel for schedule(dynamic) reduction(+ : sum) num_threads(4)
    for (int piece = 0; piece < pieces; ++piece) {
      for (int step = 1; step < 3000; ++step) sum += 1.0 / (piece + step);
      taken_by[piece] = omp_get_thread_num();
#pragma omp critical
      order = order * 31 + (unsigned long)piece;
    }
  }
#pragma omp parallel num_threads(3)
#pragma omp single
  for (int task = 0; task < 20; ++task) {
#pragma omp task
    printf("task %d on %d\n", task, omp_get_thread_num());
  }
  for (int piece = 0; piece < pieces; ++piece) putchar('0' + taken_by[piece]);
  printf("\n%.17g %lu\n", sum, order);
  return 0;
}
