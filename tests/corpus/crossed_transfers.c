// One function locks the source account and then the target, wherever they lie, and two transfers cross.
#include "timing.h"

enum { account_count = 3 };

struct Account {
  pthread_mutex_t mutex;
  char statements[4000];
  long balance;
};

static struct Account* accounts[account_count];

__attribute__((noinline)) static void transfer(int from, int to, int slowly) {
  pthread_mutex_lock(&accounts[mended && to < from ? to : from]->mutex);  // racing
  if (slowly) window();
  pthread_mutex_lock(&accounts[mended && to < from ? from : to]->mutex);  // racing
  --accounts[from]->balance;
  ++accounts[to]->balance;
  pthread_mutex_unlock(&accounts[to]->mutex);
  pthread_mutex_unlock(&accounts[from]->mutex);
}

static void* pay(void* unused) {
  transfer(0, 1, 0);
  transfer(0, 2, 1);
  return unused;
}

static void* pay_back(void* unused) {
  intrude();
  transfer(2, 0, 0);
  return unused;
}

int main(int argc, char** argv) {
  (void)argv;
  choose_timing(argc);
  limit_time();
  for (int index = 0; index < account_count; ++index) accounts[index] = calloc(1, sizeof(struct Account));
  run_both(pay, pay_back);
  return 0;
}
