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

void* note_allocated(void* block, std::size_t size) {
  Thread* thread = current_thread;
  if (thread == nullptr) return block;
  if (runtime.observer != nullptr && block != nullptr)
    runtime.observer->allocated(*thread, address_of(block), size);
  if (runtime.watches_lifetimes && block != nullptr)
    lifetimes::allocated(address_of(block), usable_size(block));
  if (runtime.enforcer != nullptr && runtime.enforcer->follows_heap)
    runtime.enforcer->allocated(address_of(block), size);
  back_to_program(*thread);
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

// The calling thread, if nobody needs to hear of a call that its cache can answer.
[[gnu::always_inline]] inline Thread* unwatched_thread() {
  Thread* thread = current_thread;
  const bool is_watched = thread == nullptr || !runtime.uses_own_heap || thread->resumes_slowly ||
                          runtime.observer != nullptr || runtime.watches_lifetimes ||
                          (runtime.enforcer != nullptr && runtime.enforcer->follows_heap) ||
                          runtime.session->origin.is_version_3;
  return is_watched ? nullptr : thread;
}

// Another allocator is the program's code, and stays on its stack.
template <typename Work>
[[gnu::always_inline]] inline auto in_allocator(const Work& work) {
  Thread* thread = current_thread;
  if (thread == nullptr || !runtime.uses_own_heap) return work();
  return aside(*thread, [work](Thread& /*own*/) { return work(); });
}

void* allocate(std::size_t size) {
  return note_allocated(own_heap() ? or_no_memory(heap::allocate(current_thread, size)) : real::malloc(size),
                        size);
}

void* allocate_aligned(std::size_t alignment, std::size_t size) {
  if (!own_heap()) return note_allocated(real::memalign(alignment, size), size);
  const std::size_t power = std::bit_ceil(std::min(alignment, SIZE_MAX / 2));
  return in_allocator(
      [=] { return note_allocated(or_no_memory(heap::allocate(current_thread, size, power)), size); });
}

void* reallocate(void* block, std::size_t size, const Caller& from) {
  if (block == nullptr) return allocate(size);
  note_freeing(block, from);
  if (!is_own(block)) return note_reallocated(block, real::realloc(block, size), size);
  if (size != 0)
    return note_reallocated(block, or_no_memory(heap::reallocate(current_thread, block, size)), size);
  release(block);
  return nullptr;
}

}  // namespace

// NOLINTBEGIN(readability-inconsistent-declaration-parameter-name)

RETREAD_EXPORT void* malloc(std::size_t size) noexcept {
  Thread* thread = unwatched_thread();
  if (void* block = thread != nullptr ? heap::allocate_at_once(*thread, size) : nullptr) return block;
  return in_allocator([=] { return allocate(size); });
}

RETREAD_EXPORT void free(void* block) noexcept {
  if (block == nullptr) return;
  if (Thread* thread = unwatched_thread(); thread != nullptr && heap::release_at_once(*thread, block)) return;
  in_allocator([block, from = caller()] {
    note_freeing(block, from);
    release(block);
    if (Thread* thread = current_thread) back_to_program(*thread);
  });
}

RETREAD_EXPORT void* calloc(std::size_t count, std::size_t size) noexcept {
  std::size_t total = 0;
  if (__builtin_mul_overflow(count, size, &total)) return or_no_memory(nullptr);
  return in_allocator([=] {
    return note_allocated(
        own_heap() ? or_no_memory(heap::allocate_zeroed(current_thread, total)) : real::calloc(count, size),
        total);
  });
}

RETREAD_EXPORT void* realloc(void* block, std::size_t size) noexcept {
  return in_allocator([=, from = caller()] { return reallocate(block, size, from); });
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
    void* block =
        in_allocator([=] { return note_allocated(heap::allocate(current_thread, size, alignment), size); });
    if (block != nullptr) *result = block;
    return block != nullptr ? 0 : ENOMEM;
  }
  const int error = real::posix_memalign(result, alignment, size);
  if (error == 0) note_allocated(*result, size);
  return error;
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
