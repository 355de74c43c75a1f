#include "runtime/vdso.h"

#include <dlfcn.h>
#include <link.h>
#include <sys/auxv.h>
#include <sys/mman.h>

#include "runtime/runtime.h"

namespace retread {
namespace {

using ClockFunction = int (*)(clockid_t, timespec*);

constinit ClockFunction real_clock_gettime = nullptr;

int diverted_clock_gettime(clockid_t clock, timespec* time) {
  const std::int64_t reading = read_program_clock(clock);
  if (reading < 0) return static_cast<int>(reading);
  *time = kernel::to_timespec(reading);
  return 0;
}

// The loader's read-only globals, where it keeps a pointer to each vDSO function.
std::span<Address> loader_globals() {
  void* start = dlsym(RTLD_DEFAULT, "_rtld_global_ro");
  Dl_info info{};
  void* symbol = nullptr;
  if (start == nullptr || dladdr1(start, &info, &symbol, RTLD_DL_SYMENT) == 0 || symbol == nullptr) return {};
  return {static_cast<Address*>(start), static_cast<const Elf64_Sym*>(symbol)->st_size / sizeof(Address)};
}

void protect(std::span<Address> words, int protection) {
  const Address first_page = address_of(words.data()) / page_size * page_size;
  kernel::call(SYS_mprotect, first_page, address_of(words.data()) + words.size_bytes() - first_page,
               protection);
}

}  // namespace

void divert_vdso() {
  const Address vdso = getauxval(AT_SYSINFO_EHDR);
  if (vdso == 0) return;
  const auto& header = *pointer_to<const Elf64_Ehdr>(vdso);
  const std::span sections(pointer_to<const Elf64_Shdr>(vdso + header.e_shoff), header.e_shnum);
  const std::span<Address> globals = loader_globals();
  protect(globals, PROT_READ | PROT_WRITE);
  for (const Elf64_Shdr& section : sections) {
    if (section.sh_type != SHT_DYNSYM) continue;
    const auto* names = pointer_to<const char>(vdso + sections[section.sh_link].sh_offset);
    for (const Elf64_Sym& symbol : std::span(pointer_to<const Elf64_Sym>(vdso + section.sh_offset),
                                             section.sh_size / sizeof(Elf64_Sym))) {
      if (ELF64_ST_TYPE(symbol.st_info) != STT_FUNC) continue;
      const bool is_clock = std::string_view(names + symbol.st_name).ends_with("clock_gettime");
      for (Address& word : globals) {
        if (word != vdso + symbol.st_value) continue;
        if (is_clock) real_clock_gettime = pointer_to<int(clockid_t, timespec*)>(word);
        word = is_clock ? address_of(diverted_clock_gettime) : 0;
      }
    }
  }
  protect(globals, PROT_READ);
}

std::int64_t read_real_clock(clockid_t clock) {
  timespec time{};
  const long result = real_clock_gettime != nullptr ? real_clock_gettime(clock, &time)
                                                    : kernel::call(SYS_clock_gettime, clock, &time);
  return result < 0 ? result : kernel::to_nanoseconds(time);
}

std::int64_t read_program_clock(clockid_t clock) {
  Thread* thread = current_thread;
  if (thread == nullptr) return read_real_clock(clock);
  const std::int64_t reading = runtime.mode->read_clock(*thread, clock);
  back_to_program(*thread);
  return reading;
}

}  // namespace retread
