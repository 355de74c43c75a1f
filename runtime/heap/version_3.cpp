#include "runtime/heap/version_3.h"

#include <algorithm>
#include <bit>
#include <cstring>
#include <utility>

#include "runtime/heap/visit.h"

namespace retread::heap::version_3 {
namespace {

// The eight bytes before each block. libc keeps a size there, whose top bits are never set.
struct Tag {
  enum class State : std::uint8_t { used, free, aligned };
  static constexpr std::uint16_t expected_mark = 0xe7d5;
  static constexpr std::uint8_t mapped = 0xff;

  std::uint32_t extra;  // of a mapped block, its pages; of an aligned one, its distance from the real block
  std::uint8_t size_class;
  State state;
  std::uint16_t mark = expected_mark;
};

struct FreeBlock {
  FreeBlock* next;
};

struct List {
  FreeBlock* first = nullptr;
  std::size_t count = 0;

  void push(void* block) {
    first = new (block) FreeBlock{first};
    ++count;
  }
  void* pop() {
    --count;
    return std::exchange(first, first->next);
  }
};

// Sizes include the tag. They rise by 16 bytes up to 256, then by quarters of each power of two.
constexpr std::size_t even_classes = 16;
constexpr std::size_t largest_class_size = std::size_t{128} << 10;

constexpr std::size_t class_for(std::size_t total) {
  if (total <= even_classes * 16) return (total - 1) / 16;
  const std::size_t power = std::bit_width(total - 1) - 1;
  return even_classes + (power - 8) * 4 + ((total - 1) >> (power - 2)) % 4;
}

constexpr std::size_t size_of_class(std::size_t index) {
  if (index < even_classes) return (index + 1) * 16;
  return (5 + (index - even_classes) % 4) << (6 + (index - even_classes) / 4);
}

constexpr std::size_t class_count = class_for(largest_class_size) + 1;
static_assert(size_of_class(class_count - 1) == largest_class_size && size_of_class(class_for(257)) == 320);

constexpr auto batch_sizes = [] {
  std::array<std::size_t, class_count> sizes{};
  for (std::size_t i = 0; i < class_count; ++i)
    sizes[i] = std::clamp<std::size_t>(16384 / size_of_class(i), 1, 64);
  return sizes;
}();

using Lists = std::array<List, class_count>;

struct Mapping {
  Address start = 0;
  std::size_t size = 0;
};

// Freed mappings are kept for a while, because fresh pages cost a fault each.
constexpr std::size_t most_kept_bytes = std::size_t{64} << 20;
constexpr std::size_t region_size = std::size_t{2} << 20;
constexpr std::size_t mapped_header = 16;

struct Shared {
  Lists lists;
  Mapping region;  // not yet cut into blocks
  std::array<Mapping, 32> kept;
  std::size_t kept_count = 0;
  std::size_t kept_bytes = 0;
};

constinit Shared shared;

Tag& tag_of(const void* block) { return *pointer_to<Tag>(address_of(block) - sizeof(Tag)); }

void* tagged(Address block, Tag tag) {
  tag_of(pointer_to(block)) = tag;
  return pointer_to(block);
}

Lists& lists_of(Thread& thread) {
  if (thread.heap_lists == nullptr) thread.heap_lists = new Lists;
  return *static_cast<Lists*>(thread.heap_lists);
}

void refill(Thread* thread, List& list, std::size_t index, std::size_t wanted) {
  const Visit visit(thread);
  while (list.count < wanted && shared.lists[index].count != 0) list.push(shared.lists[index].pop());
  if (list.count != 0) return;
  const std::size_t size = size_of_class(index);
  if (shared.region.size < size * wanted) {
    const Address start = map(thread, region_size);
    if (start == 0) return;
    shared.region = {start + natural_alignment, region_size - natural_alignment};
  }
  for (std::size_t i = wanted; i-- > 0;) list.push(pointer_to(shared.region.start + i * size));
  shared.region = {shared.region.start + size * wanted, shared.region.size - size * wanted};
}

void give_back(List& list, std::size_t index, std::size_t kept) {
  while (list.count > kept) shared.lists[index].push(list.pop());
}

Mapping take_kept(std::size_t index) {
  const Mapping taken = shared.kept[index];
  std::copy(shared.kept.begin() + index + 1, shared.kept.begin() + shared.kept_count--,
            shared.kept.begin() + index);
  shared.kept_bytes -= taken.size;
  return taken;
}

void* tag_mapping(Mapping mapping) {
  if (mapping.start == 0) return nullptr;
  return tagged(mapping.start + mapped_header,
                {static_cast<std::uint32_t>(mapping.size / page_size), Tag::mapped, Tag::State::used});
}

Mapping mapping_of(const void* block) {
  return {address_of(block) - mapped_header, tag_of(block).extra * page_size};
}

constexpr std::size_t largest_request = std::size_t{UINT32_MAX} * page_size - page_size;

void* allocate_mapped(Thread* thread, std::size_t size, bool zeroed) {
  if (size > largest_request) return nullptr;
  const std::size_t total = round_up(size + mapped_header, page_size);
  Mapping reused;
  {
    const Visit visit(thread);
    for (std::size_t i = shared.kept_count; i-- > 0 && reused.start == 0;) {
      if (shared.kept[i].size >= total && shared.kept[i].size <= total + total / 4) reused = take_kept(i);
    }
  }
  if (reused.start == 0) return tag_mapping({map(thread, total), total});
  if (zeroed) std::memset(pointer_to(reused.start), 0, total);
  return tag_mapping(reused);
}

void release_mapped(Thread* thread, Mapping mapping) {
  const auto unmap = [&](Mapping old) { memory_call(thread, SYS_munmap, {old.start, old.size}); };
  if (mapping.size > most_kept_bytes / 2) return unmap(mapping);
  const Visit visit(thread);
  while (shared.kept_count == shared.kept.size() || shared.kept_bytes + mapping.size > most_kept_bytes) {
    unmap(take_kept(0));
  }
  shared.kept[shared.kept_count++] = mapping;
  shared.kept_bytes += mapping.size;
}

bool is_small(std::size_t size) { return size <= largest_class_size - sizeof(Tag); }

void* allocate_aligned(Thread* thread, std::size_t size, std::size_t alignment) {
  if (size > largest_request || alignment > UINT32_MAX) return nullptr;
  const Address block = address_of(allocate(thread, size + alignment));
  const Address aligned = round_up(block, alignment);
  if (aligned == block) return pointer_to(block);
  return tagged(aligned, {static_cast<std::uint32_t>(aligned - block), 0, Tag::State::aligned});
}

void* real_block_of(const void* aligned) { return pointer_to(address_of(aligned) - tag_of(aligned).extra); }

}  // namespace

void* allocate(Thread* thread, std::size_t size, std::size_t alignment) {
  if (alignment > natural_alignment) return allocate_aligned(thread, size, alignment);
  if (!is_small(size)) return allocate_mapped(thread, size, false);
  // libc's smallest block has 24 bytes, and programs that overrun a smaller request get away with it there.
  const std::size_t index = class_for(std::max<std::size_t>(size, 24) + sizeof(Tag));
  List single;
  List& list = thread == nullptr ? single : lists_of(*thread)[index];
  if (list.count == 0) refill(thread, list, index, thread == nullptr ? 1 : batch_sizes[index]);
  if (list.count == 0) return nullptr;
  return tagged(address_of(list.pop()), {0, static_cast<std::uint8_t>(index), Tag::State::used});
}

void* allocate_zeroed(Thread* thread, std::size_t size) {
  if (!is_small(size)) return allocate_mapped(thread, size, true);
  void* block = allocate(thread, size);
  return block == nullptr ? nullptr : std::memset(block, 0, size);
}

void* reallocate(Thread* thread, void* block, std::size_t size) {
  const std::size_t usable = usable_size(block);
  if (size <= usable && size + natural_alignment * 2 >= usable / 2) return block;
  if (tag_of(block).size_class == Tag::mapped && !is_small(size) && size <= largest_request) {
    const Mapping old = mapping_of(block);
    const std::size_t total = round_up(size + size / 8 + mapped_header, page_size);
    if (const auto moved = memory_call(thread, SYS_mremap, {old.start, old.size, total, MREMAP_MAYMOVE})) {
      return tag_mapping({*moved, total});
    }
  }
  void* fresh = allocate(thread, size);
  if (fresh == nullptr) return nullptr;
  std::memcpy(fresh, block, std::min(size, usable));
  release(thread, block);
  return fresh;
}

bool release(Thread* thread, void* block) {
  Tag& tag = tag_of(block);
  const Tag::State state = std::exchange(tag.state, Tag::State::free);
  if (state == Tag::State::free) return false;
  if (state == Tag::State::aligned) return release(thread, real_block_of(block));
  if (tag.size_class == Tag::mapped) {
    release_mapped(thread, mapping_of(block));
    return true;
  }
  // libc overwrites two words of a freed block, and a use after the free should fail here as it does there.
  static_cast<Address*>(block)[1] = ~address_of(block);
  const std::size_t index = tag.size_class;
  List single;
  List& list = thread == nullptr ? single : lists_of(*thread)[index];
  list.push(block);
  if (thread == nullptr || list.count > 2 * batch_sizes[index]) {
    const Visit visit(thread);
    give_back(list, index, thread == nullptr ? 0 : batch_sizes[index]);
  }
  return true;
}

bool owns(const void* block) {
  const Tag& tag = tag_of(block);
  return tag.mark == Tag::expected_mark && (tag.size_class < class_count || tag.size_class == Tag::mapped);
}

std::size_t usable_size(const void* block) {
  const Tag& tag = tag_of(block);
  if (tag.state == Tag::State::aligned) return usable_size(real_block_of(block)) - tag.extra;
  if (tag.size_class == Tag::mapped) return mapping_of(block).size - mapped_header;
  return size_of_class(tag.size_class) - sizeof(Tag);
}

void retire_thread(Thread& thread) {
  auto* lists = static_cast<Lists*>(std::exchange(thread.heap_lists, nullptr));
  if (lists == nullptr) return;
  {
    const Visit visit(&thread);
    for (std::size_t index = 0; index < class_count; ++index) give_back((*lists)[index], index, 0);
  }
  delete lists;
}

}  // namespace retread::heap::version_3
