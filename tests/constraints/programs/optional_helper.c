// A helper thread sets a value up well before it is used. With an argument, the helper leaves it as it is.
#include <pthread.h>
#include <unistd.h>

static volatile int setting;

static void* prepare(void* idle) {
  if (idle == NULL) setting = 1;
  return NULL;
}

int main(int argc, char** argv) {
  pthread_t helper;
  pthread_create(&helper, NULL, prepare, argv[1]);
  argc == 1 ? usleep(50000) : pthread_join(helper, NULL);
  const int seen = setting;
  if (argc == 1) pthread_join(helper, NULL);
  return seen == (argc == 1) ? 0 : 1;
}
