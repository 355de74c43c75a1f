#include "runtime/vdso.h"

#include <dlfcn.h>
#include <fcntl.h>
#include <link.h>
#include <sys/auxv.h>
#include <sys/mman.h>

#include <algorithm>
#include <cerrno>

#include "runtime/dynamic_symbols.h"
#include "runtime/runtime.h"
#include "runtime/side_stack.h"
#include "runtime/syscalls/missed_calls.h"

namespace retread {
namespace {

using ClockFunction = int (*)(clockid_t, timespec*);

constinit ClockFunction real_clock_gettime = nullptr;

std::int64_t read_program_clock(clockid_t clock) {
  Thread* thread = current_thread;
  if (thread == nullptr) return read_real_clock(clock);
  return aside(*thread, [clock](Thread& own) {
    const std::int64_t reading = runtime.inputs->read_clock(own, clock);
    back_to_program(own);
    return reading;
  });
}

int program_clock(clockid_t clock, timespec* time) {
  const std::int64_t reading = read_program_clock(clock);
  if (reading < 0) return static_cast<int>(reading);
  *time = kernel::to_timespec(reading);
  return 0;
}

template <long number>
long by_syscall(long a, long b, long c) {
  Thread* thread = current_thread;
  if (thread == nullptr) return kernel::raw_call(number, a, b, c);
  return aside(*thread, [=](Thread& own) {
    Syscall call{number, {a, b, c}};
    const long result = runtime.inputs->syscall(own, call);
    back_to_program(own);
    return result;
  });
}

// A caller that asks how large the generator's state is learns that there is no generator.
long program_random(long buffer, long size, long flags, long /*state*/, long state_size) {
  return state_size == -1 ? -ENOSYS
                          : by_syscall<SYS_getrandom>(buffer, size, static_cast<std::uint32_t>(flags));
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

struct [[gnu::packed]] Jump {
  std::uint8_t opcode = 0xe9;
  std::int32_t distance = 0;
};

// Changes the vDSO as a debugger would, which works where the kernel has sealed it against mprotect.
class VdsoPatcher {
 public:
  template <typename T>
  bool write(const T& place, const T& value) const {
    return kernel::call(SYS_pwrite64, memory_.get(), &value, sizeof value, &place) == sizeof value;
  }

  bool write_jump(Address from, Address to) const {
    const auto distance = static_cast<std::int64_t>(to - from - sizeof(Jump));
    const Jump jump{.distance = static_cast<std::int32_t>(distance)};
    return jump.distance == distance && write(*pointer_to<Jump>(from), jump);
  }

 private:
  kernel::Descriptor memory_{kernel::call(SYS_open, "/proc/self/mem", O_WRONLY | O_CLOEXEC)};
};

// Each function begins with a jump to its stand-in. The runtime still calls the real clock_gettime, so that
// one keeps its code, and its symbols move to a second jump in what is left of `time`.
void divert_direct_calls(const DynamicSymbols& vdso) {
  const VdsoPatcher patcher;
  const auto divert = [&](std::string_view name, auto* stand_in) {
    const Elf64_Sym* symbol = vdso.find(name);
    return symbol != nullptr && patcher.write_jump(vdso.address_of(*symbol), address_of(stand_in));
  };
  divert("__vdso_gettimeofday", program_time_of_day);
  divert("__vdso_clock_getres", by_syscall<SYS_clock_getres>);
  divert("__vdso_getcpu", by_syscall<SYS_getcpu>);
  divert("__vdso_getrandom", program_random);
  if (!divert("__vdso_time", program_time)) return;
  const Elf64_Sym& time = *vdso.find("__vdso_time");
  if (time.st_size < 2 * sizeof(Jump) ||
      !patcher.write_jump(vdso.address_of(time) + sizeof(Jump), address_of(program_clock)))
    return;
  for (const std::string_view name : {"__vdso_clock_gettime", "clock_gettime"}) {
    if (const Elf64_Sym* symbol = vdso.find(name))
      patcher.write(symbol->st_value, time.st_value + sizeof(Jump));
  }
}

}  // namespace

void divert_vdso() {
  const std::optional<DynamicSymbols> vdso = DynamicSymbols::of_module_at(getauxval(AT_SYSINFO_EHDR));
  if (!vdso) return;
  const std::span<Address> globals = loader_globals();
  const auto replace = [&](std::string_view name, Address stand_in) {
    const Elf64_Sym* symbol = vdso->find(name);
    if (symbol != nullptr) std::ranges::replace(globals, vdso->address_of(*symbol), stand_in);
  };
  if (const Elf64_Sym* clock = vdso->find("__vdso_clock_gettime"))
    real_clock_gettime = pointer_to<int(clockid_t, timespec*)>(vdso->address_of(*clock));
  protect(globals, PROT_READ | PROT_WRITE);
  replace("__vdso_clock_gettime", address_of(program_clock));
  // libc makes the system call where it finds no function, except for getrandom, which it has counted on
  // since before the runtime started.
  replace("__vdso_clock_getres", 0);
  replace("__vdso_getcpu", 0);
  replace("__vdso_getrandom", address_of(program_random));
  protect(globals, PROT_READ);
  // CRIU takes a changed vDSO for another kernel's, and restores the process without the real clocks.
  if (follows_direct_calls() && !runtime.session->succession.is_dumped) divert_direct_calls(*vdso);
}

std::int64_t read_real_clock(clockid_t clock) {
  const OwnCalls own_calls;
  timespec time{};
  const long result = real_clock_gettime != nullptr ? real_clock_gettime(clock, &time)
                                                    : kernel::call(SYS_clock_gettime, clock, &time);
  return result < 0 ? result : kernel::to_nanoseconds(time);
}

time_t program_time(time_t* result) {
  const time_t seconds = read_program_clock(CLOCK_REALTIME_COARSE) / kernel::nanoseconds_per_second;
  if (result != nullptr) *result = seconds;
  return seconds;
}

int program_time_of_day(timeval* result, struct timezone* zone) {
  const timespec now = kernel::to_timespec(read_program_clock(CLOCK_REALTIME));
  if (result != nullptr) *result = {now.tv_sec, now.tv_nsec / 1000};
  if (zone != nullptr) *zone = {};
  return 0;
}

}  // namespace retread
