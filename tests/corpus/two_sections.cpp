// Every access holds the lock, but the check and the withdrawal are two critical sections.
#include <mutex>
#include <thread>

#include "timing.h"

class Account {
 public:
  int balance() {
    const std::lock_guard<std::mutex> guard(mutex_);
    return balance_;  // racing
  }
  void withdraw(int amount) {
    const std::lock_guard<std::mutex> guard(mutex_);
    if (!mended || balance_ >= amount) balance_ -= amount;
  }

 private:
  std::mutex mutex_;
  int balance_ = 100;
};

int main(int argc, char** /*argv*/) {
  choose_timing(argc);
  Account account;
  const auto spend = [&account](int turn) {
    if (turn == 1) intrude();
    if (account.balance() < 80) return;
    window();
    account.withdraw(80);
  };
  std::thread first(spend, 0);
  std::thread second(spend, 1);
  first.join();
  second.join();
  require(account.balance() == 20);
}
