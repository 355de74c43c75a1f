// MySQL-1: a table is emptied in one critical section and that is logged in another. An insertion between the
// two leaves the log in another order than the table. Both write the log through one function.
#include "timing.h"

static pthread_mutex_t table_mutex = PTHREAD_MUTEX_INITIALIZER;
static pthread_mutex_t log_mutex = PTHREAD_MUTEX_INITIALIZER;
static int rows = 5;
static int rows_by_log = 5;

__attribute__((noinline)) static void write_binlog(int is_delete) {
  pthread_mutex_lock(&log_mutex);
  rows_by_log = is_delete ? 0 : rows_by_log + 1;  // racing
  pthread_mutex_unlock(&log_mutex);
}

static void* generate_table(void* unused) {
  pthread_mutex_lock(&table_mutex);
  rows = 0;  // racing
  if (!mended) pthread_mutex_unlock(&table_mutex);
  window();
  write_binlog(1);
  if (mended) pthread_mutex_unlock(&table_mutex);
  return unused;
}

static void* insert(void* unused) {
  intrude();
  pthread_mutex_lock(&table_mutex);
  ++rows;
  if (!mended) pthread_mutex_unlock(&table_mutex);
  write_binlog(0);
  if (mended) pthread_mutex_unlock(&table_mutex);
  return unused;
}

int main(int argc, char** argv) {
  (void)argv;
  choose_timing(argc);
  run_both(generate_table, insert);
  require(rows == rows_by_log);
  return 0;
}
