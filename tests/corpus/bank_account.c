// BankAccount: the balance is read under the lock and written under the lock, but not in one go.
#include "timing.h"

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static int balance = 100;

static int get_balance(void) {
  pthread_mutex_lock(&mutex);
  const int seen = balance;  // racing
  pthread_mutex_unlock(&mutex);
  return seen;
}

static void set_balance(int amount) {
  pthread_mutex_lock(&mutex);
  balance = amount;
  pthread_mutex_unlock(&mutex);
}

static void* withdraw(void* unused) {
  mend_lock();
  const int before = get_balance();
  window();
  set_balance(before - 20);
  mend_unlock();
  return unused;
}

static void* deposit(void* unused) {
  intrude();
  mend_lock();
  set_balance(get_balance() + 50);
  mend_unlock();
  return unused;
}

int main(int argc, char** argv) {
  (void)argv;
  choose_timing(argc);
  run_both(withdraw, deposit);
  require(balance == 130);
  return 0;
}
