// A library of atomic functions, whose load is a plain one.
void counter_atomic_add(unsigned* word) {
  __atomic_fetch_add(word, 1, __ATOMIC_SEQ_CST);
}  // NOLINT(*-non-const-parameter)

unsigned counter_atomic_read(const volatile unsigned* word) { return *word; }
