// `heap_use NAME` uses the heap in one way, and prints figures about it.
#include <assert.h>
#include <malloc.h>
#include <pthread.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

static long kibibytes_of(const char* field) {
  FILE* status = fopen("/proc/self/status", "r");
  char line[256];
  while (fgets(line, sizeof line, status) != NULL && strncmp(line, field, strlen(field)) != 0) continue;
  fclose(status);
  return strtol(line + strlen(field), NULL, 10);
}

static void fill_and_free(size_t size) {
  void** list = NULL;
  for (size_t used = 0; used < 60 << 20; used += size) {
    void** block = memset(malloc(size), 1, size);
    *block = list;
    list = block;
  }
  for (void** next = NULL; list != NULL; list = next) {
    next = *list;
    free(list);
  }
}

// Each needs the memory that another size has left.
static void phases(void) {
  for (size_t size = 256; size <= 200000; size += size * 3 / 4) fill_and_free(size);
  printf("%ld\n", kibibytes_of("VmHWM:"));
}

static void one_phase(void) {
  const long before = kibibytes_of("VmRSS:");
  fill_and_free(1000);
  printf("%ld\n", kibibytes_of("VmRSS:") - before);
}

// Threads hand each other blocks of all sizes and kinds, each filled with a byte of its own.
enum { slot_count = 400, thread_count = 3 };
static struct Slot {
  pthread_mutex_t mutex;
  unsigned char* block;
  size_t size;
  unsigned char filling;
} slots[slot_count];

static void expect_filled(const unsigned char* block, size_t size, unsigned char filling) {
  assert(size == 0 || (block[0] == filling && memcmp(block, block + 1, size - 1) == 0));
}

static void replace(struct Slot* slot, size_t size, int way) {
  expect_filled(slot->block, slot->size, slot->filling);
  if (way != 0) free(slot->block);
  if (way == 0) {
    unsigned char* resized = realloc(slot->block, size);
    slot->block = resized;
    expect_filled(slot->block, size < slot->size ? size : slot->size, slot->filling);
  } else if (way == 1) {
    slot->block = calloc(size, 1);
    expect_filled(slot->block, size, 0);
  } else if (way == 2) {
    const size_t alignment = 32 << size % 10;
    slot->block = memalign(alignment, size);
    assert((uintptr_t)slot->block % alignment == 0);
  } else {
    slot->block = malloc(size);
  }
  slot->size = malloc_usable_size(slot->block);
  assert(slot->size >= size && (uintptr_t)slot->block % 16 == 0);
  slot->filling = (unsigned char)(size | 1);
  memset(slot->block, slot->filling, slot->size);
}

static void* churn(void* number) {
  unsigned seed = (unsigned)(uintptr_t)number;
  uintptr_t trace = 0;
  for (int round = 0; round < 12000; ++round) {
    struct Slot* slot = &slots[rand_r(&seed) % slot_count];
    // The heap swells and shrinks, so that it gives pages back and takes them again.
    const int largest_bits = round / 1500 % 2 == 0 ? 21 : 9;
    const size_t limit = 2U << rand_r(&seed) % largest_bits;
    const size_t size = 1 + rand_r(&seed) % limit;
    pthread_mutex_lock(&slot->mutex);
    replace(slot, size, rand_r(&seed) % 4);
    trace = trace * 31 + (uintptr_t)slot->block;
    pthread_mutex_unlock(&slot->mutex);
  }
  printf("%lx\n", trace);
  return NULL;
}

static void mixed(void) {
  pthread_t threads[thread_count];
  for (uintptr_t i = 0; i < thread_count; ++i)
    assert(pthread_create(&threads[i], NULL, churn, (void*)i) == 0);
  for (int i = 0; i < thread_count; ++i) pthread_join(threads[i], NULL);
}

// The kernel does not take such pages back.
static void locked(void) {
  enum { size = 100000, count = 30 };
  void* blocks[count];
  for (int i = 0; i < count; ++i) blocks[i] = memset(malloc(size), 1, size);
  for (int i = 0; i < count; ++i) mlock(blocks[i], size);
  for (int i = 1; i < count; ++i) free(blocks[i]);
  for (int i = 0; i < count / 2; ++i) expect_filled(calloc(2, size), 2 * size, 0);
}

int main(int argc, char** argv) {
  const struct {
    const char* name;
    void (*run)(void);
  } uses[] = {{"phases", phases}, {"one_phase", one_phase}, {"mixed", mixed}, {"locked", locked}};
  for (size_t index = 0; argc == 2 && index < sizeof uses / sizeof *uses; ++index) {
    if (strcmp(uses[index].name, argv[1]) != 0) continue;
    uses[index].run();
    return 0;
  }
  return 2;
}
