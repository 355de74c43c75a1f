#include "runtime/loader.h"

#include <link.h>
#include <sys/auxv.h>
#include <sys/mman.h>
#include <unistd.h>

#include <algorithm>
#include <utility>

#include "events/probes/elf_layout.h"
#include "runtime/hooks.h"
#include "runtime/lifetimes.h"
#include "runtime/neighbours.h"
#include "runtime/runtime.h"
#include "runtime/ticking/ticks.h"

namespace retread {
namespace {

constinit ProbeHooks hooks{};
constinit Module* loader_module = nullptr;

// The file that the loader is mapping. It holds its own lock meanwhile.
struct Mapping {
  int descriptor = -1;
  Address elf_header = 0;
  bool has_code = false;
};
constinit Mapping mapping;
constinit Text* closing_path = nullptr;
constinit std::atomic<int> files_being_probed = 0;

int note_file(dl_phdr_info* info, std::size_t /*size*/, void* list) {
  auto& files = *static_cast<std::vector<LoadedFile>*>(list);
  const std::span segments(info->dlpi_phdr, info->dlpi_phnum);
  const auto first = std::ranges::find(segments, PT_LOAD, &Elf64_Phdr::p_type);
  const Address header = info->dlpi_addr + first->p_vaddr - first->p_offset;
  if (in_runtime(header) || header == getauxval(AT_SYSINFO_EHDR)) return 0;
  const bool is_program = files.empty();
  Text path;
  if (is_program) {
    path = link_target("/proc/self/exe");
  } else {
    if (info->dlpi_name[0] != '/') path << link_target("/proc/self/cwd").view() << "/";
    path << info->dlpi_name;
  }
  files.push_back({header, path, is_program});
  return 0;
}

void announce(const BuildId& build_id, Address base, bool is_program, std::string_view path) {
  auto* notice = new ModuleNotice{build_id, base, is_program, {}};
  path.copy(notice->path.data(), notice->path.size() - 1);
  runtime.session->mailbox.post(MessageKind::module, {reinterpret_cast<const char*>(notice), sizeof *notice},
                                kernel::nanoseconds_per_second / 10);
  delete notice;
}

void announce(const Module& module) {
  announce(module.build_id, module.base, module.role == Module::Role::program, module.path.view());
}

// Not after a change of user or root, nor under a filter that the scan would inherit.
bool can_scan(const Thread& thread) {
  return !runtime.is_attached && !thread.process->has_fatal_filter &&
         kernel::call(SYS_access, runtime.session->cache_folder.data(), W_OK) == 0;
}

void choose_hooks() {
  hooks = default_hooks();
  runtime.lifecycle->adjust_hooks(hooks);
  if (runtime.observer != nullptr) runtime.observer->adjust_hooks(hooks);
  lifetimes::watch(hooks);
}

bool install(Module& module, bool may_scan, Text& error) {
  if (!install_probes(module, *runtime.session, session_path().view(), hooks, error,
                      {fetch_image, !may_scan}))
    return false;
  if (runtime.enforcer != nullptr) runtime.enforcer->module_loaded(module);
  return true;
}

void probe_file(Thread& thread, const LoadedFile& file) {
  Module* module =
      runtime.lifecycle->admit_module(thread, file.elf_header, file.path.view(), file.is_program);
  Text error;
  if (module == nullptr) {
    error << "there is no room for its code cache";
  } else {
    announce(*module);
    if (file.is_program) runtime.first_module = module;
    if (module->role == Module::Role::loader) loader_module = module;
    if (const char* obstacle = obstacle_in_module(file.elf_header)) {
      error << "it " << obstacle;
    } else if (module->holds_go && thread.side_stack.begin == 0) {
      error << "it is written in Go, and retread has no stack of its own here";
    } else if (install(*module, can_scan(thread), error)) {
      if (module->coverage.polls_for_interrupts != 0) runtime.polls_for_interrupts = true;
      if (module->holds_go) make_way_for_go();
      return ticks::notify({Notice::Kind::modules_changed});
    }
  }
  runtime.lifecycle->give_up(thread, Text() << "cannot probe " << file.path.view() << ": " << error.view());
}

}  // namespace

Text link_target(const char* path) {
  std::vector<char> target(sizeof(Session::Path));
  const long size = kernel::call(SYS_readlink, path, target.data(), target.size());
  return Text() << std::string_view(target.data(), size < 0 ? 0 : static_cast<std::size_t>(size));
}

Text executed_path() {
  const std::string_view given = pointer_to<const char>(getauxval(AT_EXECFN));
  Text path;
  if (!given.starts_with('/')) path << link_target("/proc/self/cwd").view() << "/";
  return path << given;
}

Text path_of_descriptor(int descriptor) {
  return link_target((Text() << "/proc/thread-self/fd/" << descriptor).c_str());
}

std::vector<LoadedFile> loaded_files() {
  std::vector<LoadedFile> files;
  dl_iterate_phdr(note_file, &files);
  return files;
}

void probe_loaded_files(Thread& thread, const std::vector<LoadedFile>& files) {
  choose_hooks();
  closing_path = new Text;
  ++files_being_probed;
  for (const LoadedFile& file : files) probe_file(thread, file);
  --files_being_probed;
}

bool probe_again(Thread& thread) {
  // A live process stands still meanwhile, and the `retread` process has its images ready.
  const bool is_live = runtime.session->activity != Activity::replay;
  choose_hooks();
  bool all = true;
  for (Module* module = next_module(nullptr); module != nullptr; module = next_module(module)) {
    if (!is_live) announce(*module);
    Text error;
    if (has_wanted_probes(*module, *runtime.session)) {
      set_hooks(*module, hooks);
      all = patch_again(*module, error) && all;
      if (runtime.enforcer != nullptr) runtime.enforcer->module_loaded(*module);
    } else if (has_probes(*module) &&
               !(retire_image(*module, error) && install(*module, !is_live && can_scan(thread), error))) {
      runtime.lifecycle->give_up(thread,
                                 Text() << "cannot probe " << module->path.view() << ": " << error.view());
      all = false;
    }
  }
  return all;
}

void announce(const LoadedFile& file) {
  if (const std::optional<ElfLayout> layout = layout_of_loaded(file.elf_header))
    announce(layout->build_id, file.elf_header - layout->begin, file.is_program, file.path.view());
}

bool probe_running_files(Thread& thread, const std::vector<LoadedFile>& files) {
  for (Module *module = next_module(nullptr), *next = nullptr; module != nullptr; module = next) {
    next = next_module(module);
    const bool is_there = std::ranges::count(files, module->begin, &LoadedFile::elf_header) != 0;
    if (!is_there || layout_of_loaded(module->begin).value_or(ElfLayout{}).build_id != module->build_id)
      remove_module(*module);
  }
  if (closing_path == nullptr) closing_path = new Text;
  const bool known_have_probes = probe_again(thread);
  for (const LoadedFile& file : files) {
    if (module_at(file.elf_header) == nullptr) probe_file(thread, file);
  }
  return known_have_probes && std::ranges::all_of(files, [](const LoadedFile& file) {
           Module* module = module_at(file.elf_header);
           return module != nullptr && has_probes(*module);
         });
}

bool unpatch_all() {
  choose_hooks();
  bool all = true;
  for (Module* module = next_module(nullptr); module != nullptr; module = next_module(module)) {
    if (!has_probes(*module)) continue;
    set_hooks(*module, hooks);
    all = unpatch(*module) && all;
  }
  return all;
}

bool is_probing() { return files_being_probed != 0; }

bool made_by_loader(const Syscall& call) {
  return call.registers != nullptr && loader_module != nullptr &&
         call.registers->next_pc >= loader_module->begin && call.registers->next_pc < loader_module->end;
}

void before_loader_syscall(const Syscall& call) {
  if (call.number == SYS_close && call.integer(0) == mapping.descriptor && mapping.has_code) {
    *closing_path = path_of_descriptor(mapping.descriptor);
  }
}

void after_loader_syscall(Thread& thread, const Syscall& call, long result) {
  if (call.number == SYS_mmap && !kernel::failed(result) && (call.integer(3) & MAP_ANONYMOUS) == 0) {
    if (call.integer(4) != mapping.descriptor)
      mapping = {call.integer(4), static_cast<Address>(result), false};
    mapping.has_code |= (call.integer(2) & PROT_EXEC) != 0;
  } else if (call.number == SYS_close && call.integer(0) == mapping.descriptor) {
    const Mapping closed = std::exchange(mapping, {});
    ++files_being_probed;
    if (closed.has_code) probe_file(thread, {closed.elf_header, *closing_path, false});
    --files_being_probed;
  } else if (call.number == SYS_munmap && call.size(0) == mapping.elf_header) {
    mapping = {};
  }
}

void forget_module_in(Address start, std::size_t size) {
  Module* module = module_at(start);
  if (module == nullptr || module->end > round_up(start + size, page_size)) return;
  if (runtime.observer != nullptr) runtime.observer->module_unloaded(*module);
  remove_module(*module);
  ticks::notify({Notice::Kind::modules_changed});
}

}  // namespace retread
