#include "runtime/heap.h"

#include <cstring>
#include <utility>

#include "runtime/heap/arena.h"
#include "runtime/heap/version_3.h"
#include "runtime/heap/visit.h"

namespace retread::heap {
namespace {

constexpr std::size_t largest_cached = std::size_t{128} << 10U;
constexpr std::size_t cached_classes = class_within(largest_cached) + 1;
constexpr std::size_t most_cached_bytes = std::size_t{4} << 20U;
constexpr std::size_t largest_request = std::size_t{UINT32_MAX} * page_size / 2;

// How many blocks at most move to or from the arena at once.
constexpr auto largest_batches = [] {
  std::array<std::uint8_t, cached_classes> batches{};
  for (std::size_t index = 1; index < cached_classes; ++index)
    batches[index] = std::clamp<std::size_t>(32768 / size_of_class(index), 1, 64);
  return batches;
}();

constinit Lock arena_lock;
constinit Arena arena;
// A larger block for which the arena has no room gets a mapping of its own. As in libc, this rises to the
// size of such a block when it is freed: there will be more like it.
constinit std::size_t largest_unmapped = largest_cached;

// The free blocks that one thread keeps to itself.
class Cache {
 public:
  Address take(Thread& thread, std::size_t index) {
    if (lists_[index].count == 0) refill(thread, index);
    return take_at_once(index);
  }

  void give(Thread& thread, Address block) {
    const std::size_t index = class_within(tag_at(block).size());
    push(index, block);
    if (lists_[index].count > 2 * largest_batches[index] || bytes_ > most_cached_bytes) shed(thread, index);
  }

  Address take_at_once(std::size_t index) { return lists_[index].count == 0 ? 0 : pop(index); }

  bool give_at_once(Address block) {
    const std::size_t size = tag_at(block).size();
    const std::size_t index = class_within(size);
    if (index >= cached_classes || lists_[index].count >= 2 * largest_batches[index] ||
        bytes_ + size > most_cached_bytes)
      return false;
    push(index, block);
    return true;
  }

  void empty(Thread& thread) {
    const Visit visit(&thread);
    for (std::size_t index = 0; index < cached_classes; ++index) {
      while (lists_[index].count != 0) arena.give(pop(index));
      lists_[index].batch /= 2;
    }
    arena.trim(&thread);
  }

 private:
  struct List {
    Address first = 0;
    std::uint32_t count = 0;
    std::uint32_t batch = 0;  // of the last refill; a class that is seldom used thus holds little
  };

  void push(std::size_t index, Address block) {
    *pointer_to<Address>(block) = std::exchange(lists_[index].first, block);
    ++lists_[index].count;
    bytes_ += tag_at(block).size();
  }

  Address pop(std::size_t index) {
    const Address block = lists_[index].first;
    lists_[index].first = *pointer_to<Address>(block);
    --lists_[index].count;
    bytes_ -= tag_at(block).size();
    return block;
  }

  [[gnu::noinline]] void refill(Thread& thread, std::size_t index) {
    List& list = lists_[index];
    list.batch = std::clamp<std::uint32_t>(2 * list.batch, 1, largest_batches[index]);
    const std::size_t size = size_of_class(index);
    const Visit visit(&thread);
    while (list.count < list.batch) {
      const Address first = arena.take(size, list.batch - list.count).block;
      if (first == 0) {
        if (list.count != 0 || !arena.grow(&thread, size)) return;
        continue;
      }
      // The last has what was too little for another block.
      Address end = first + tag_at(first).size();
      for (std::size_t count = (end - first) / size; count-- > 0;) {
        const Address block = first + count * size;
        put_tag(block, std::exchange(end, block) - block, Tag::State::cached);
        push(index, block);
      }
    }
  }

  [[gnu::noinline]] void shed(Thread& thread, std::size_t index) {
    if (lists_[index].count <= 2 * largest_batches[index]) return empty(thread);
    const Visit visit(&thread);
    while (lists_[index].count > largest_batches[index]) arena.give(pop(index));
    arena.trim(&thread);
  }

  std::array<List, cached_classes> lists_{};
  std::size_t bytes_ = 0;
};

bool replays_version_3() { return runtime.session->origin.is_version_3; }

Cache& cache_of(Thread& thread) {
  if (thread.heap_lists == nullptr) thread.heap_lists = new Cache;
  return *static_cast<Cache*>(thread.heap_lists);
}

std::size_t class_for(std::size_t request) {
  return class_holding(std::max(request + sizeof(Tag), smallest_block));
}

bool is_cached(std::size_t request) { return request <= largest_cached - sizeof(Tag); }

// libc overwrites two words of a freed block, and a use after the free should fail here as it does there.
void spoil(void* block) { static_cast<Address*>(block)[1] = ~address_of(block); }

std::size_t mapping_size(const Tag& tag) { return tag.units * page_size; }

void* tag_mapping(Address start, std::size_t size) {
  if (start == 0) return nullptr;
  tag_at(start + Tag::unit) = {static_cast<std::uint32_t>(size / page_size), Tag::State::mapped};
  return pointer_to(start + Tag::unit);
}

[[gnu::noinline]] void* allocate_shared(Thread* thread, std::size_t request, bool zeroed) {
  if (request > largest_request) return nullptr;
  Arena::Taken taken;
  if (const std::size_t size = size_of_class(class_for(request)); size <= Arena::largest_block) {
    const Visit visit(thread);
    taken = arena.take(size);
    if (taken.block == 0 && size <= largest_unmapped && arena.grow(thread, size)) taken = arena.take(size);
  }
  if (taken.block == 0) {
    const std::size_t size = round_up(request + Tag::unit, page_size);
    return tag_mapping(map(thread, size), size);
  }
  if (zeroed) {
    const Address end = taken.block + tag_at(taken.block).size() - sizeof(Tag);
    for (const Range range :
         {taken.dirty, {taken.block, taken.block + Arena::bookkeeping}, {end - Arena::bookkeeping, end}})
      std::memset(pointer_to(range.begin), 0, range.size());
  }
  return pointer_to(taken.block);
}

[[gnu::noinline]] void release_shared(Thread* thread, Address block) {
  const Visit visit(thread);
  arena.give(block);
  arena.trim(thread);
}

[[gnu::noinline]] void release_mapping(Thread* thread, Address block) {
  const std::size_t size = mapping_size(tag_at(block));
  memory_call(thread, SYS_munmap, {block - Tag::unit, size});
  if (size > Arena::largest_block) return;
  const Visit visit(thread);
  largest_unmapped = std::max(largest_unmapped, size_of_class(class_holding(size)));
}

[[gnu::noinline]] void* allocate_aligned(Thread* thread, std::size_t size, std::size_t alignment) {
  if (size > largest_request || alignment > UINT32_MAX) return nullptr;
  const Address block = address_of(allocate(thread, size + alignment));
  const Address aligned = round_up(block, alignment);
  if (aligned != block) put_tag(aligned, aligned - block, Tag::State::aligned);
  return pointer_to(aligned);
}

// For a large block, which would be slow to copy. Null if it has to be.
void* resize_without_copying(Thread* thread, Address block, std::size_t request) {
  const Tag& tag = tag_at(block);
  if (tag.state == Tag::State::mapped) {
    const std::size_t size = round_up(request + request / 8 + Tag::unit, page_size);
    return tag_mapping(
        memory_call(thread, SYS_mremap, {block - Tag::unit, mapping_size(tag), size, MREMAP_MAYMOVE})
            .value_or(0),
        size);
  }
  const std::size_t size = size_of_class(class_for(request));
  if (tag.state != Tag::State::used || size <= tag.size()) return nullptr;
  const Visit visit(thread);
  return arena.extend(block, size) ? pointer_to(block) : nullptr;
}

}  // namespace

void* allocate(Thread* thread, std::size_t size, std::size_t alignment) {
  if (replays_version_3()) return version_3::allocate(thread, size, alignment);
  if (alignment > natural_alignment) return allocate_aligned(thread, size, alignment);
  if (thread == nullptr || !is_cached(size)) return allocate_shared(thread, size, false);
  const Address block = cache_of(*thread).take(*thread, class_for(size));
  if (block != 0) tag_at(block).state = Tag::State::used;
  return pointer_to(block);
}

[[gnu::flatten, gnu::zero_call_used_regs("used-gpr")]] void* allocate_at_once(Thread& thread,
                                                                              std::size_t size) {
  if (thread.heap_lists == nullptr || !is_cached(size)) return nullptr;
  const Address block = static_cast<Cache*>(thread.heap_lists)->take_at_once(class_for(size));
  if (block != 0) tag_at(block).state = Tag::State::used;
  return pointer_to(block);
}

[[gnu::flatten, gnu::zero_call_used_regs("used-gpr")]] bool release_at_once(Thread& thread, void* block) {
  Tag& tag = tag_at(address_of(block));
  if (thread.heap_lists == nullptr || tag.mark != Tag::expected_mark || tag.state != Tag::State::used ||
      !static_cast<Cache*>(thread.heap_lists)->give_at_once(address_of(block)))
    return false;
  tag.state = Tag::State::cached;
  spoil(block);
  return true;
}

void* allocate_zeroed(Thread* thread, std::size_t size) {
  if (replays_version_3()) return version_3::allocate_zeroed(thread, size);
  if (!is_cached(size)) return allocate_shared(thread, size, true);
  void* block = allocate(thread, size);
  return block == nullptr ? nullptr : std::memset(block, 0, size);
}

void* reallocate(Thread* thread, void* block, std::size_t size) {
  if (replays_version_3()) return version_3::reallocate(thread, block, size);
  const std::size_t usable = usable_size(block);
  if (size <= usable && size + natural_alignment * 2 >= usable / 2) return block;
  if (!is_cached(size) && size <= largest_request) {
    if (void* resized = resize_without_copying(thread, address_of(block), size)) return resized;
  }
  void* fresh = allocate(thread, size);
  if (fresh == nullptr) return nullptr;
  std::memcpy(fresh, block, std::min(size, usable));
  release(thread, block);
  return fresh;
}

bool release(Thread* thread, void* block) {
  if (replays_version_3()) return version_3::release(thread, block);
  const Address address = address_of(block);
  Tag& tag = tag_at(address);
  const Tag::State state = tag.state;
  if (state == Tag::State::cached || state == Tag::State::free) return false;
  tag.state = Tag::State::cached;
  if (state == Tag::State::aligned) return release(thread, pointer_to(address - tag.size()));
  if (state == Tag::State::mapped) {
    release_mapping(thread, address);
    return true;
  }
  spoil(block);
  if (thread != nullptr && class_within(tag.size()) < cached_classes) {
    cache_of(*thread).give(*thread, address);
  } else {
    release_shared(thread, address);
  }
  return true;
}

bool owns(const void* block) {
  if (replays_version_3()) return version_3::owns(block);
  const Tag& tag = tag_at(address_of(block));
  return tag.mark == Tag::expected_mark && tag.state < Tag::State::fence;
}

std::size_t usable_size(const void* block) {
  if (replays_version_3()) return version_3::usable_size(block);
  const Tag& tag = tag_at(address_of(block));
  if (tag.state == Tag::State::aligned)
    return usable_size(pointer_to(address_of(block) - tag.size())) - tag.size();
  return tag.state == Tag::State::mapped ? mapping_size(tag) - Tag::unit : tag.size() - sizeof(Tag);
}

void retire_thread(Thread& thread) {
  if (replays_version_3()) return version_3::retire_thread(thread);
  auto* cache = static_cast<Cache*>(std::exchange(thread.heap_lists, nullptr));
  if (cache == nullptr) return;
  cache->empty(thread);
  delete cache;
}

Lock& shared_lock() { return arena_lock; }

}  // namespace retread::heap
