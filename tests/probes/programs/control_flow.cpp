// Leaves and enters functions in every way that C and C++ offer, and prints what it saw on the way.
#include <pthread.h>
#include <sys/wait.h>
#include <ucontext.h>
#include <unistd.h>

#include <array>
#include <csetjmp>
#include <csignal>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <stdexcept>

namespace {

// Keeps the compiler from folding what follows.
volatile int one = 1;

#ifdef __cpp_exceptions
struct Noisy {
  int depth;
  ~Noisy() { std::printf("unwound %d\n", depth); }
};

[[gnu::noinline]] void throw_from(int depth) {
  const Noisy noisy{depth};
  if (depth == 0) throw std::runtime_error("from the bottom");
  throw_from(depth - one);
}

void exceptions() {
  try {
    throw_from(3);
  } catch (const std::exception& error) {
    std::printf("caught %s\n", error.what());
  }
}
#else
void exceptions() {}
#endif

std::jmp_buf landing;

[[gnu::noinline]] void jump_back(int value) { std::longjmp(landing, value); }

void long_jumps() {
  static int rounds = 0;
  if (setjmp(landing) < 3) jump_back(++rounds);
  std::printf("jumped %d times\n", rounds);
}

[[gnu::cold, gnu::noinline]] int rare(int value) { return value * 1000 + one; }

[[gnu::noinline]] int dispatch(int operation, int* cell) {
  switch (operation) {
    case 0:
      return *cell += 3;
    case 1:
      return *cell ^= 0x55;
    case 2:
      return rare(*cell) % 7;
    case 3:
      return *cell -= operation * one;
    case 4:
      return __atomic_add_fetch(cell, 9, __ATOMIC_SEQ_CST);
    case 5:
      return *cell /= 2;
    default:
      return -1;
  }
}

void switch_table() {
  int cell = 0;
  long sum = 0;
  for (int round = 0; round < 700; ++round) sum += dispatch(round * one % 7, &cell);
  std::printf("switched to %ld\n", sum);
}

void computed_goto() {
  static const std::array<void*, 3> labels{&&twice, &&increment, &&done};
  static int value = 1;
  const char* program = "0101102";
  goto* labels[*program++ - '0'];
twice:
  value *= 2 * one;
  goto* labels[*program++ - '0'];
increment:
  value += one;
  goto* labels[*program++ - '0'];
done:
  std::printf("computed %d\n", value);
}

void callbacks() {
  std::array<int, 6> values{5, 3, 9, 1, 7, one};
  std::qsort(values.data(), values.size(), sizeof(int), [](const void* left, const void* right) {
    return *static_cast<const int*>(left) - *static_cast<const int*>(right);
  });
  for (const int value : values) std::printf("%d ", value);
}

ucontext_t outer;
ucontext_t inner;

void coroutines() {
  static std::array<char, 1 << 16> stack;
  getcontext(&inner);
  inner.uc_stack = {stack.data(), 0, stack.size()};
  inner.uc_link = &outer;
  const auto body = +[] {
    std::puts("in the coroutine");
    swapcontext(&inner, &outer);
    std::puts("in it again");
  };
  makecontext(&inner, body, 0);
  swapcontext(&outer, &inner);
  swapcontext(&outer, &inner);
}

volatile std::sig_atomic_t signals_seen = 0;

void signal_handler() {
  static_cast<void>(std::signal(SIGUSR1, [](int) { signals_seen = signals_seen + 1; }));
  static_cast<void>(std::raise(SIGUSR1));
  std::printf("%d signal\n", signals_seen);
}

int shared_count = 0;

void threads() {
  const auto count = [](void*) -> void* {
    for (int round = 0; round < 1000; ++round) __atomic_add_fetch(&shared_count, 1, __ATOMIC_RELAXED);
    return nullptr;
  };
  std::array<pthread_t, 3> workers{};
  for (pthread_t& worker : workers) pthread_create(&worker, nullptr, count, nullptr);
  for (const pthread_t worker : workers) pthread_join(worker, nullptr);
  std::printf("counted %d\n", shared_count);
}

void children() {
  int status = 0;
  const pid_t child = vfork();
  if (child == 0) _exit(7);
  waitpid(child, &status, 0);
  std::printf("child gave %d\n", WEXITSTATUS(status));
  // The scans are nobody's children.
  std::printf("then %d\n", waitpid(-1, &status, __WALL | WNOHANG));
}

void strings() {
  std::array<char, 32> copy{};
  const char* volatile text = "a string";
  std::memcpy(copy.data(), text, std::strlen(text) + one);
  std::puts(copy.data());
}

}  // namespace

int main() {
  for (const auto part : {exceptions, long_jumps, switch_table, computed_goto, callbacks, coroutines,
                          signal_handler, threads, children, strings}) {
    part();
  }
}
