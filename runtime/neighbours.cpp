#include "runtime/neighbours.h"

#include <sys/auxv.h>
#include <sys/mman.h>
#include <sys/stat.h>

#include <algorithm>
#include <cerrno>
#include <utility>

#include "events/probes/elf_layout.h"
#include "runtime/base/private_memory.h"
#include "runtime/dynamic_symbols.h"
#include "runtime/loader.h"
#include "runtime/runtime.h"
#include "runtime/wrappers/real.h"

namespace retread {
namespace {

std::string_view contents_of(const Elf64_Phdr& segment, Address base) {
  return {pointer_to<const char>(base + segment.p_vaddr), segment.p_filesz};
}

// Go's stacks have no room for the runtime's work, and only taking turns orders what its scheduler does.
bool can_follow_go() {
  const Session& session = *runtime.session;
  return session.has_side_stacks() && session.guards.size == 0 && !session.succession.replaces &&
         (session.watcher == Watcher::none || session.watcher == Watcher::race_finder);
}

link_map* own_link_map() { return link_map_at(runtime_code()[0]); }

link_map* program_link_map() {
  link_map* module = own_link_map();
  while (module->l_prev != nullptr) module = module->l_prev;
  return module;
}

Address exported(std::string_view name) {
  for (const link_map* module = program_link_map(); module != nullptr; module = module->l_next) {
    const DynamicSymbols symbols(*module);
    if (const Elf64_Sym* symbol = symbols.find(name)) return symbols.address_of(*symbol);
  }
  return 0;
}

// GCC's static ThreadSanitizer exports nothing of its own. Like few other programs, it starts before libc.
bool holds_thread_sanitizer() {
  const link_map& program = *program_link_map();
  const Elf64_Dyn* entry = program.l_ld;
  while (entry->d_tag != DT_NULL && entry->d_tag != DT_PREINIT_ARRAY) ++entry;
  const std::span segments(pointer_to<const Elf64_Phdr>(getauxval(AT_PHDR)), getauxval(AT_PHNUM));
  return entry->d_tag != DT_NULL && std::ranges::any_of(segments, [&](const Elf64_Phdr& segment) {
           return segment.p_type == PT_LOAD && segment.p_flags == PF_R &&
                  contents_of(segment, program.l_addr).find("ThreadSanitizer: unexpected memory") !=
                      std::string_view::npos;
         });
}

using Ownership = int (*)(const void*);
constinit Ownership sanitizer_owns = nullptr;
constinit decltype(real::malloc_usable_size) sanitizer_usable_size = nullptr;

std::size_t usable_size_if_owned(void* block) noexcept {
  return sanitizer_owns(block) != 0 ? sanitizer_usable_size(block) : 0;
}

// As under systemd's MemoryDenyWriteExecute.
bool is_new_code_forbidden() {
  void* page = private_memory::map(page_size);
  const long result = kernel::call(SYS_mprotect, page, page_size, PROT_READ | PROT_EXEC);
  private_memory::unmap(page, page_size);
  return result == -EACCES || result == -EPERM;
}

// The kernel names a process after the path that it was started by. A script's would bring in its interpreter
// a second time.
Text path_to_start_again() {
  const Text given = executed_path();
  struct stat one {};
  struct stat other {};
  const bool same = kernel::call(SYS_stat, given.c_str(), &one) == 0 &&
                    kernel::call(SYS_stat, "/proc/self/exe", &other) == 0 && one.st_dev == other.st_dev &&
                    one.st_ino == other.st_ino;
  return same ? given : link_target("/proc/self/exe");
}

}  // namespace

const char* obstacle_in_module(Address elf_header) {
  const bool holds_go = layout_of_loaded(elf_header).value_or(ElfLayout{}).holds_go;
  return holds_go && !can_follow_go() ? "is written in Go" : nullptr;
}

Text obstacle_to_probes() {
  if (is_new_code_forbidden()) return Text() << "may not make code at run time";
  // Before libc is asked for the list of modules, which starts a sanitizer.
  if (exported("__tsan_init") != 0 || exported("__msan_init") != 0 || holds_thread_sanitizer())
    return Text() << "is built with a sanitizer that needs the whole address space";
  for (const LoadedFile& file : loaded_files()) {
    const char* obstacle = obstacle_in_module(file.elf_header);
    if (obstacle != nullptr && file.is_program) return Text() << obstacle;
    if (obstacle != nullptr) return Text() << "needs " << file.path.view() << ", which " << obstacle;
  }
  return {};
}

void step_aside_if_need_be(char** arguments, char** environment) {
  // Without the runtime, a replay would have effects.
  if (runtime.session->activity == Activity::replay) return;
  const Text obstacle = obstacle_to_probes();
  if (obstacle.view().empty()) return;
  const Text path = path_to_start_again();
  --runtime.session->runtimes_started;
  report(MessageKind::warning,
         Text() << path.view() << " " << obstacle.view() << ", so it runs without retread");
  fill_in_process_id(environment, static_cast<int>(kernel::call(SYS_getpid)));
  kernel::call(SYS_execve, path.c_str(), arguments, environment);
  ++runtime.session->runtimes_started;
}

void make_way_for_sanitizer() {
  sanitizer_owns = pointer_to<int(const void*)>(exported("__sanitizer_get_ownership"));
  if (exported("__asan_init") == 0 || sanitizer_owns == nullptr) return;
  char*& name = own_link_map()->l_name;
  name += std::string_view(name).size();
  sanitizer_usable_size = std::exchange(real::malloc_usable_size, usable_size_if_owned);
}

}  // namespace retread
