// What compiled C++ expects of libc and libstdc++, in versions that obey the in-process rules. None of it is
// visible outside the preloaded library.
#include <cstddef>
#include <new>

#include "runtime/base/check.h"
#include "runtime/base/private_memory.h"

// NOLINTBEGIN(*-reserved-identifier,*-identifier-naming,readability-inconsistent-declaration-parameter-name)

extern "C" {

void* memcpy(void* to, const void* from, std::size_t size) noexcept {
  // The string instruction takes as long to start as a loop takes for this much.
  constexpr std::size_t short_copy = 128;
  auto* cursor = static_cast<volatile char*>(to);
  if (size > short_copy) {
    asm volatile("rep movsb" : "+D"(cursor), "+S"(from), "+c"(size) : : "memory");
    return to;
  }
  using Word [[gnu::may_alias, gnu::aligned(1)]] = std::uint64_t;
  const auto* source = static_cast<const char*>(from);
  std::size_t done = 0;
  for (; done + sizeof(Word) <= size; done += sizeof(Word))
    *reinterpret_cast<volatile Word*>(cursor + done) = *reinterpret_cast<const Word*>(source + done);
  for (; done < size; ++done) cursor[done] = source[done];
  return to;
}

void* memmove(void* to, const void* from, std::size_t size) noexcept {
  if (retread::address_of(to) - retread::address_of(from) >= size) return memcpy(to, from, size);
  while (size-- > 0) static_cast<volatile char*>(to)[size] = static_cast<const char*>(from)[size];
  return to;
}

void* memset(void* to, int value, std::size_t size) noexcept {
  void* cursor = to;
  asm volatile("rep stosb" : "+D"(cursor), "+c"(size) : "a"(value) : "memory");
  return to;
}

int memcmp(const void* first, const void* second, std::size_t size) noexcept {
  const auto* a = static_cast<const volatile unsigned char*>(first);
  const auto* b = static_cast<const volatile unsigned char*>(second);
  for (std::size_t i = 0; i < size; ++i) {
    if (a[i] != b[i]) return a[i] - b[i];
  }
  return 0;
}

int bcmp(const void* first, const void* second, std::size_t size) noexcept {
  return memcmp(first, second, size);
}

std::size_t strlen(const char* text) noexcept {
  std::size_t size = 0;
  while (static_cast<const volatile char*>(text)[size] != '\0') ++size;
  return size;
}

const void* find_byte(const void* bytes, int value, std::size_t size) asm("memchr");

const void* find_byte(const void* bytes, int value, std::size_t size) {
  for (const auto* byte = static_cast<const volatile unsigned char*>(bytes); size-- > 0; ++byte) {
    if (*byte == static_cast<unsigned char>(value)) return const_cast<const unsigned char*>(byte);
  }
  return nullptr;
}

void __cxa_pure_virtual() { retread::check_failed("a virtual function exists", __FILE_NAME__, __LINE__); }

}  // extern "C"

void* operator new(std::size_t size) { return retread::private_memory::allocate(size); }
void* operator new[](std::size_t size) { return retread::private_memory::allocate(size); }
void* operator new(std::size_t size, const std::nothrow_t& /*tag*/) noexcept {
  return retread::private_memory::allocate(size);
}
void operator delete(void* block) noexcept { retread::private_memory::release(block); }
void operator delete[](void* block) noexcept { retread::private_memory::release(block); }
void operator delete(void* block, std::size_t /*size*/) noexcept { retread::private_memory::release(block); }
void operator delete[](void* block, std::size_t /*size*/) noexcept {
  retread::private_memory::release(block);
}

namespace std {  // NOLINT(cert-dcl58-cpp)

const nothrow_t nothrow{};

void __throw_length_error(const char* what) { retread::check_failed(what, __FILE_NAME__, __LINE__); }
void __throw_out_of_range_fmt(const char* what, ...) { retread::check_failed(what, __FILE_NAME__, __LINE__); }
void __throw_bad_alloc() { retread::check_failed("a size is sane", __FILE_NAME__, __LINE__); }
void __throw_bad_array_new_length() { __throw_bad_alloc(); }

}  // namespace std

// NOLINTEND(*-reserved-identifier,*-identifier-naming,readability-inconsistent-declaration-parameter-name)
