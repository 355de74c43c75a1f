// The tests of Symbols count on these line numbers.
#include <cstdio>

namespace shop {

long stock[4];

[[gnu::always_inline]] inline void take(int item) { asm volatile("marked: decq %0" : "+m"(stock[item])); }

[[gnu::noinline]] void sell(int item) {
  take(item);
  std::puts("sold");
}

}  // namespace shop

int main(int argc, char** /*argv*/) { shop::sell(argc); }
