// An in-memory store in C with pthreads: items with reference counts, accounts, a journal and a pool of
// buffers. A comment of the form "bug: NAME" marks the lines that an account of that bug may name.
#define _GNU_SOURCE  // NOLINT(*-reserved-identifier)
#include <pthread.h>
#include <stdatomic.h>
#include <string.h>

#include "busy.h"

enum Bug {
  no_bug,
  unlocked_count,
  split_increment,
  check_then_use,
  use_after_unlock,
  plain_references,
  late_reference,
  decrement_then_test,
  published_early,
  two_fields,
  lazy_twice,
  overdraft,
  journal_order,
  crossed_locks,
  second_read_lock,
  reused_top,
};

enum { slot_count = 8, account_count = 4, buffer_count = 6, alive = 0x600d };

struct Item {
  long links[2];  // the allocator overwrites these
  long state;
  long value;
  long check;
  int references;
};

static struct Slot {
  _Alignas(64) pthread_mutex_t lock;
  struct Item* volatile item;
  long counter;
} slots[slot_count];

static struct Account {
  _Alignas(64) pthread_mutex_t lock;
  long balance;
  long stock;
} accounts[account_count];

static struct {
  _Alignas(64) pthread_mutex_t lock;
  volatile long start;
  volatile long end;
} lease = {PTHREAD_MUTEX_INITIALIZER, 0, 100};

static struct {
  _Alignas(64) pthread_mutex_t table_lock;
  long version;
  _Alignas(64) pthread_mutex_t lock;
  long last_version;
} journal = {PTHREAD_MUTEX_INITIALIZER, 0, PTHREAD_MUTEX_INITIALIZER, 0};

static struct Buffer {
  _Alignas(64) volatile uint32_t next;
  volatile long owner;
} buffers[buffer_count + 1];

static _Alignas(64) _Atomic uint64_t free_buffers;  // the top's index, and above it a count of changes
static _Alignas(64) pthread_rwlock_t settings_lock = PTHREAD_RWLOCK_WRITER_NONRECURSIVE_INITIALIZER_NP;
static long settings_version;
static _Alignas(64) pthread_mutex_t statistics_lock = PTHREAD_MUTEX_INITIALIZER;
static long scans;
static _Alignas(64) pthread_mutex_t index_lock = PTHREAD_MUTEX_INITIALIZER;
static long* volatile* indexes;  // one for each epoch
static _Atomic long indexes_built;
static _Alignas(64) _Atomic long reports;

struct Worker {
  _Alignas(64) pthread_t thread;
  uint64_t random;
  long requests;
  long increments;
  long scans;
};

static void fill(struct Item* item, long value) {
  item->state = alive;   // bug: published_early
  item->value = value;   // bug: published_early
  item->check = ~value;  // bug: published_early
}

static void verify(const struct Item* item) {
  require(item->state == alive, "a dead item");  // bug: use_after_unlock published_early check_then_use
  require(item->check == ~item->value,
          "a damaged item");  // bug: use_after_unlock published_early check_then_use
}

static void discard(struct Item* item) {
  require(item->state == alive, "an item discarded twice");
  *(volatile long*)&item->state = 0;  // bug: use_after_unlock
  free(item);                         // bug: use_after_unlock
}

static void take_reference(struct Item* item) {
  if (HAS(plain_references)) {
    const int references = item->references;                       // bug: plain_references
    item->references = references + 1 + (int)(digest(0, 99) & 0);  // bug: plain_references
  } else {
    __atomic_add_fetch(&item->references, 1, __ATOMIC_RELAXED);  // bug: late_reference
  }
}

static void drop_reference(struct Item* item) {
  int left = 0;
  if (HAS(plain_references)) {
    left = item->references - 1 + (int)(digest(0, 99) & 0);  // bug: plain_references
    item->references = left;                                 // bug: plain_references
  } else {
    left = __atomic_sub_fetch(&item->references, 1,
                              __ATOMIC_ACQ_REL);  // bug: decrement_then_test late_reference
  }
  if (HAS(decrement_then_test)) {
    digest(0, 150);
    left = __atomic_load_n(&item->references, __ATOMIC_ACQUIRE);  // bug: decrement_then_test
  }
  if (left == 0) discard(item);
}

static void get(struct Slot* slot) {
  if (HAS(check_then_use)) {
    if (slot->item == NULL) return;  // bug: check_then_use
    digest(0, 300);
    pthread_mutex_lock(&slot->lock);
    verify(slot->item);  // bug: check_then_use
    pthread_mutex_unlock(&slot->lock);
    return;
  }
  pthread_mutex_lock(&slot->lock);
  struct Item* item = slot->item;  // bug: use_after_unlock late_reference published_early
  if (item != NULL && !HAS(use_after_unlock) && !HAS(late_reference)) take_reference(item);
  pthread_mutex_unlock(&slot->lock);
  if (item == NULL) return;
  digest(0, 100);
  if (HAS(late_reference)) take_reference(item);
  verify(item);
  if (!HAS(use_after_unlock)) drop_reference(item);
}

static void replace(struct Slot* slot, struct Item* item, long value) {
  if (item != NULL) item->references = HAS(published_early) ? 2 : 1;
  if (item != NULL && !HAS(published_early)) fill(item, value);
  pthread_mutex_lock(&slot->lock);
  struct Item* old = slot->item;
  slot->item = item;  // bug: check_then_use use_after_unlock late_reference published_early
  pthread_mutex_unlock(&slot->lock);
  if (item != NULL && HAS(published_early)) {
    digest(0, 300);
    fill(item, value);
    drop_reference(item);
  }
  if (old != NULL) drop_reference(old);
}

static void increment(struct Slot* slot) {
  pthread_mutex_lock(&slot->lock);
  const long before = slot->counter;  // bug: split_increment
  if (HAS(split_increment)) pthread_mutex_unlock(&slot->lock);
  digest(0, 500);
  if (HAS(split_increment)) pthread_mutex_lock(&slot->lock);
  slot->counter = before + 1;  // bug: split_increment
  pthread_mutex_unlock(&slot->lock);
}

enum { rows_per_scan = 16 };

static void count_scan(void) {
  if (!HAS(unlocked_count)) pthread_mutex_lock(&statistics_lock);
  for (int row = 0; row < rows_per_scan; ++row) {
    ++scans;  // bug: unlocked_count
    digest(0, 0);
  }
  if (!HAS(unlocked_count)) pthread_mutex_unlock(&statistics_lock);
}

static void renew_lease(long start) {
  pthread_mutex_lock(&lease.lock);
  lease.start = start;  // bug: two_fields
  digest(0, 500);
  lease.end = start + 100;  // bug: two_fields
  pthread_mutex_unlock(&lease.lock);
}

static void check_lease(void) {
  if (!HAS(two_fields)) pthread_mutex_lock(&lease.lock);
  const long start = lease.start;  // bug: two_fields
  const long end = lease.end;      // bug: two_fields
  if (!HAS(two_fields)) pthread_mutex_unlock(&lease.lock);
  require(end == start + 100, "half a lease");
}

static void report(void) {
  enum { reports_per_epoch = 4 };
  long* volatile* index = &indexes[reports++ / reports_per_epoch];
  if (!HAS(lazy_twice)) pthread_mutex_lock(&index_lock);
  if (*index == NULL) {  // bug: lazy_twice
    long* built = malloc(sizeof *built);
    *built = (long)digest(0, 800);
    ++indexes_built;
    *index = built;  // bug: lazy_twice
  }
  if (!HAS(lazy_twice)) pthread_mutex_unlock(&index_lock);
}

static void sell(struct Account* account) {
  pthread_mutex_lock(&account->lock);
  const int in_stock = account->stock > 0;  // bug: overdraft
  if (HAS(overdraft)) pthread_mutex_unlock(&account->lock);
  digest(0, 600);
  if (HAS(overdraft)) pthread_mutex_lock(&account->lock);
  account->stock += in_stock ? -1 : account->stock == 0 ? 1 : 0;  // bug: overdraft
  require(account->stock >= 0, "more sold than there was");
  pthread_mutex_unlock(&account->lock);
}

static void transfer(struct Account* from, struct Account* to) {
  if (from == to) return;
  const int in_order = HAS(crossed_locks) || from < to;
  pthread_mutex_lock(in_order ? &from->lock : &to->lock);  // bug: crossed_locks
  digest(0, 250);
  pthread_mutex_lock(in_order ? &to->lock : &from->lock);  // bug: crossed_locks
  --from->balance;
  ++to->balance;
  pthread_mutex_unlock(&to->lock);
  pthread_mutex_unlock(&from->lock);
}

static void commit(int size) {
  pthread_mutex_lock(&journal.table_lock);
  const long version = ++journal.version;  // bug: journal_order
  if (HAS(journal_order)) pthread_mutex_unlock(&journal.table_lock);
  digest(0, size);
  pthread_mutex_lock(&journal.lock);
  require(journal.last_version == version - 1, "a journal out of order");  // bug: journal_order
  journal.last_version = version;                                          // bug: journal_order
  pthread_mutex_unlock(&journal.lock);
  if (!HAS(journal_order)) pthread_mutex_unlock(&journal.table_lock);
}

static void read_settings(void) {
  pthread_rwlock_rdlock(&settings_lock);  // bug: second_read_lock
  const long version = settings_version;
  digest(0, 500);
  if (HAS(second_read_lock)) pthread_rwlock_rdlock(&settings_lock);  // bug: second_read_lock
  require(settings_version == version, "settings changed under their lock");
  if (HAS(second_read_lock)) pthread_rwlock_unlock(&settings_lock);
  pthread_rwlock_unlock(&settings_lock);
}

static void change_settings(void) {
  pthread_rwlock_wrlock(&settings_lock);  // bug: second_read_lock
  ++settings_version;
  pthread_rwlock_unlock(&settings_lock);
}

static uint64_t with_top(uint64_t old, uint32_t top) {
  return top | (HAS(reused_top) ? 0 : ((old >> 32U) + 1) << 32U);
}

// Zero if there is none.
static uint32_t take_buffer(long owner, int size) {
  uint64_t top = free_buffers;  // bug: reused_top
  for (; (uint32_t)top != 0; top = free_buffers) {
    const uint32_t next = buffers[(uint32_t)top].next;  // bug: reused_top
    digest(0, size);
    if (atomic_compare_exchange_strong(&free_buffers, &top, with_top(top, next))) break;  // bug: reused_top
  }
  if ((uint32_t)top == 0) return 0;
  require(buffers[(uint32_t)top].owner == 0, "a buffer given out twice");
  buffers[(uint32_t)top].owner = owner;
  return (uint32_t)top;
}

static void return_buffer(uint32_t buffer) {
  if (buffer == 0) return;
  buffers[buffer].owner = 0;
  uint64_t top = free_buffers;
  do {
    buffers[buffer].next = (uint32_t)top;                                                 // bug: reused_top
  } while (!atomic_compare_exchange_strong(&free_buffers, &top, with_top(top, buffer)));  // bug: reused_top
}

static void serve(struct Worker* self, uint32_t* kept_buffer) {
  const uint64_t request = parse_request(&self->random);
  struct Slot* slot = &slots[request / 64 % slot_count];
  struct Account* account = &accounts[request / 64 % account_count];
  const uint64_t kind = request % 64;
  if (kind < 20) return get(slot);
  if (kind < 26) return replace(slot, calloc(1, sizeof(struct Item)), (long)request);
  if (kind < 28) return replace(slot, NULL, 0);
  if (kind < 32) return (void)++self->increments, increment(slot);
  if (kind < 38) return (void)++self->scans, count_scan();
  if (kind < 39) return renew_lease((long)request);
  if (kind < 41) return check_lease();
  if (kind < 43) return report();
  if (kind < 47) return sell(account);
  if (kind < 53) return transfer(account, &accounts[request / 4096 % account_count]);
  if (kind < 56) return commit((int)(request / 64 % 600));
  if (kind < 58) return read_settings();
  if (kind < 59) return change_settings();
  const uint32_t first = take_buffer((long)self, request / 64 % 4 == 0 ? 1500 : 10);
  const uint32_t second = take_buffer((long)self, 10);
  return_buffer(*kept_buffer);
  return_buffer(first);
  *kept_buffer = second;
}

static void* work(void* argument) {
  struct Worker* self = argument;
  uint32_t kept_buffer = 0;
  for (long count = 0; count < self->requests; ++count) serve(self, &kept_buffer);
  return NULL;
}

int main(int argc, char** argv) {
  const long requests = requests_wanted(argc, argv);
  indexes = calloc(requests + 1, sizeof *indexes);
  for (uint32_t buffer = 1; buffer <= buffer_count; ++buffer) return_buffer(buffer);
  static struct Worker workers[worker_count];
  for (int index = 0; index < worker_count; ++index) {
    workers[index] = (struct Worker){.random = index + 1, .requests = requests / worker_count};
    pthread_create(&workers[index].thread, NULL, work, &workers[index]);
  }
  long increments = 0;
  long counted_scans = 0;
  for (int index = 0; index < worker_count; ++index) {
    pthread_join(workers[index].thread, NULL);
    increments += workers[index].increments;
    counted_scans += workers[index].scans;
  }
  for (int index = 0; index < slot_count; ++index) {
    increments -= slots[index].counter;
    require(slots[index].item == NULL || slots[index].item->references == 1, "a wrong count of references");
  }
  require(increments == 0, "lost increments");
  require(counted_scans * rows_per_scan == scans, "lost scans");
  require(indexes_built == (reports + 3) / 4, "an index built twice");
  return 0;
}
