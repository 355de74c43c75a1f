// Mozilla-2: two threads both find that an archive item's header has yet to be skipped, and both skip it.
#include "timing.h"

static struct {
  int has_data_offset;
  int offset;
} item = {0, 1000};

__attribute__((noinline)) static int seek_to_item(void) {
  if (!item.has_data_offset) {  // racing
    window();
    item.offset += 30;
    item.has_data_offset = 1;  // racing
  }
  return item.offset;
}

static void* read_item(void* unused) {
  mend_lock();
  require(seek_to_item() == 1030);
  mend_unlock();
  return unused;
}

static void* read_item_too(void* unused) {
  intrude();
  return read_item(unused);
}

int main(int argc, char** argv) {
  (void)argv;
  choose_timing(argc);
  run_both(read_item, read_item_too);
  return 0;
}
