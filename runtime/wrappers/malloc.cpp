// The allocator: the runtime's own heap where addresses must repeat, otherwise the program's.
#include <unistd.h>

#include <bit>
#include <cerrno>

#include "runtime/heap.h"
#include "runtime/lifetimes.h"
#include "runtime/wrappers/synchronise.h"

using namespace retread;

namespace {

bool own_heap() {
  if (real::malloc == nullptr) [[unlikely]]
    real::resolve();
  return runtime.uses_own_heap;
}

bool is_own(const void* block) { return own_heap() && heap::owns(block); }

void* or_no_memory(void* block) {
  if (block == nullptr) errno = ENOMEM;
  return block;
}

std::size_t usable_size(void* block) {
  return is_own(block) ? heap::usable_size(block) : real::malloc_usable_size(block);
}

// After an event it goes aside whether or not this mode has anything to do there.
void leave_allocator(Thread& thread) {
  if (thread.has_had_heap_event || thread.resumes_slowly || thread.held.overdue) [[unlikely]] {
    thread.has_had_heap_event = false;
    aside(thread, [](Thread& own) { back_to_program(own); });
  }
}

void* note_allocated(void* block, std::size_t size) {
  Thread* thread = current_thread;
  if (thread == nullptr) return block;
  if (runtime.observer != nullptr && block != nullptr)
    runtime.observer->allocated(*thread, address_of(block), size);
  if (runtime.watches_lifetimes && block != nullptr)
    lifetimes::allocated(address_of(block), usable_size(block));
  if (runtime.enforcer != nullptr && runtime.enforcer->follows_heap)
    runtime.enforcer->allocated(address_of(block), size);
  leave_allocator(*thread);
  return block;
}

void note_freeing(void* block, const Caller& from) {
  if (runtime.observer != nullptr && current_thread != nullptr) {
    runtime.observer->freeing(*current_thread, from, address_of(block), usable_size(block));
  }
  if (runtime.watches_lifetimes && current_thread != nullptr)
    lifetimes::freeing(*current_thread, address_of(block), usable_size(block));
}

// A block that cannot grow stays as it was.
void* note_reallocated(void* old, void* block, std::size_t size) {
  if (block == nullptr && size != 0) note_allocated(old, usable_size(old));
  return note_allocated(block, size);
}

void release(void* block) {
  if (!is_own(block)) return real::free(block);
  if (heap::release(current_thread, block)) return;
  if (Thread* thread = current_thread) runtime.lifecycle->about_to_abort(*thread);
  constexpr std::string_view message = "free(): double free detected\n";
  [[maybe_unused]] const auto written = write(STDERR_FILENO, message.data(), message.size());
  abort();
}

void* allocate(std::size_t size) {
  return note_allocated(own_heap() ? or_no_memory(heap::allocate(current_thread, size)) : real::malloc(size),
                        size);
}

void* allocate_aligned(std::size_t alignment, std::size_t size) {
  if (!own_heap()) return note_allocated(real::memalign(alignment, size), size);
  const std::size_t power = std::bit_ceil(std::min(alignment, SIZE_MAX / 2));
  return note_allocated(or_no_memory(heap::allocate(current_thread, size, power)), size);
}

}  // namespace

// NOLINTBEGIN(readability-inconsistent-declaration-parameter-name)

RETREAD_EXPORT void* malloc(std::size_t size) noexcept { return allocate(size); }

RETREAD_EXPORT void free(void* block) noexcept {
  if (block == nullptr) return;
  note_freeing(block, caller());
  release(block);
  if (Thread* thread = current_thread) leave_allocator(*thread);
}

RETREAD_EXPORT void* calloc(std::size_t count, std::size_t size) noexcept {
  std::size_t total = 0;
  if (__builtin_mul_overflow(count, size, &total)) return or_no_memory(nullptr);
  return note_allocated(
      own_heap() ? or_no_memory(heap::allocate_zeroed(current_thread, total)) : real::calloc(count, size),
      total);
}

RETREAD_EXPORT void* realloc(void* block, std::size_t size) noexcept {
  if (block == nullptr) return allocate(size);
  note_freeing(block, caller());
  if (!is_own(block)) return note_reallocated(block, real::realloc(block, size), size);
  if (size != 0)
    return note_reallocated(block, or_no_memory(heap::reallocate(current_thread, block, size)), size);
  release(block);
  return nullptr;
}

RETREAD_EXPORT void* memalign(std::size_t alignment, std::size_t size) noexcept {
  return allocate_aligned(alignment, size);
}

RETREAD_EXPORT void* aligned_alloc(std::size_t alignment, std::size_t size) noexcept {
  return own_heap() ? allocate_aligned(alignment, size)
                    : note_allocated(real::aligned_alloc(alignment, size), size);
}

RETREAD_EXPORT int posix_memalign(void** result, std::size_t alignment, std::size_t size) noexcept {
  if (own_heap()) {
    if (!std::has_single_bit(alignment) || alignment < sizeof(void*)) return EINVAL;
    void* block = heap::allocate(current_thread, size, alignment);
    if (block == nullptr) return ENOMEM;
    *result = block;
  } else if (const int error = real::posix_memalign(result, alignment, size); error != 0) {
    return error;
  }
  note_allocated(*result, size);
  return 0;
}

RETREAD_EXPORT void* valloc(std::size_t size) noexcept { return allocate_aligned(page_size, size); }

RETREAD_EXPORT std::size_t malloc_usable_size(void* block) noexcept {
  if (block == nullptr) return 0;
  const std::size_t size = usable_size(block);
  if (runtime.observer != nullptr && current_thread != nullptr)
    runtime.observer->measured(address_of(block), size);
  return size;
}

// NOLINTEND(readability-inconsistent-declaration-parameter-name)
