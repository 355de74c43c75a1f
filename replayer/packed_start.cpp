#include "replayer/packed_start.h"

#include <elf.h>
#include <fcntl.h>
#include <sys/syscall.h>

#include <filesystem>

#include "common/user_error.h"
#include "recorder/in_process/log_reader.h"
#include "recorder/in_process/packed_name.h"
#include "supervisor/launch/interpreters.h"

namespace retread {
namespace {

std::string make_alias(std::size_t number, std::size_t length) {
  constexpr std::size_t longest_name = 200;
  std::string name;
  for (++number; number != 0; number /= 26) name += static_cast<char>('A' + number % 26);
  if (name.size() > length) throw UserError("it runs too many programs with very short paths");
  if (length <= longest_name) return name + std::string(length - name.size(), '~');
  return "." + std::string(length - name.size() - 1, '/') + name;
}

// Puts `text` below the stack's red zone, where no live data is. The program may leak what lay there, so that
// comes back afterwards.
class BorrowedStack {
 public:
  BorrowedStack(const ProcessMemory& memory, const CpuRegisters& registers, const std::string& text)
      : memory_(memory), address_(registers.rsp - 256 - text.size()), before_(text.size() + 1, '\0') {
    memory.read(address_, before_);
    memory.write(address_, {text.c_str(), before_.size()});
  }
  BorrowedStack(const BorrowedStack&) = delete;
  BorrowedStack& operator=(const BorrowedStack&) = delete;
  ~BorrowedStack() { memory_.write(address_, before_); }

  [[nodiscard]] Address address() const { return address_; }

 private:
  const ProcessMemory& memory_;
  Address address_;
  std::string before_;
};

// The register in which a call of the loader's has its path.
unsigned long long* path_argument(CpuRegisters& registers) {
  switch (registers.orig_rax) {
    case SYS_open:
    case SYS_stat:
    case SYS_access:
      return &registers.rdi;
    case SYS_openat:
    case SYS_newfstatat:
      return &registers.rsi;
    default:
      return nullptr;
  }
}

std::map<std::uint64_t, std::uint64_t> auxiliary_values(pid_t process) {
  const std::string auxiliary = proc_file(process, "auxv");
  std::map<std::uint64_t, std::uint64_t> values;
  for (const auto& entry : std::span(reinterpret_cast<const Elf64_auxv_t*>(auxiliary.data()),
                                     auxiliary.size() / sizeof(Elf64_auxv_t))) {
    values[entry.a_type] = entry.a_un.a_val;
  }
  return values;
}

Address interpreter_name_in(pid_t process, const ProcessMemory& memory) {
  std::map<std::uint64_t, std::uint64_t> values = auxiliary_values(process);
  Address name = 0;
  for (std::size_t index = 0; index < values[AT_PHNUM]; ++index) {
    const auto segment = memory.get<Elf64_Phdr>(values[AT_PHDR] + index * sizeof(Elf64_Phdr));
    if (segment.p_type == PT_PHDR) name += values[AT_PHDR] - segment.p_vaddr;
    if (segment.p_type == PT_INTERP) name += segment.p_vaddr;
  }
  return name;
}

}  // namespace

PackedStart::PackedStart(const Recording& recording, const Session& session)
    : recording_(recording), runtime_path_(session.runtime_path.data()) {
  starts_[0].folder = recording.manifest().working_folder;
  const std::vector<Chunk> index = index_chunks(recording.events());
  for (const Chunk& chunk : index) {
    LogReader reader({&chunk, 1});
    for (LoggedEvent event; reader.next(event);) {
      const auto path = event.payload.empty() ? std::nullopt : find_item(event.payload, ItemKind::path);
      if (!path) continue;
      if (const auto process = find_item(event.payload, ItemKind::process))
        starts_[process->first].folder = text_of(path->bytes);
      std::string& program = starts_[chunk.process].program;
      if (event.kind == EventKind::module && program.empty()) program = text_of(path->bytes);
    }
  }
}

std::string PackedStart::copy_of(const std::string& path) const {
  return std::filesystem::absolute(recording_.files_folder()) / packed_name(path).view();
}

std::string PackedStart::alias_for(const std::string& path, std::uint32_t number) {
  return alias_for(path, starts_[number].folder);
}

std::string PackedStart::alias_for(const std::string& path, const std::string& recorded_folder) {
  const std::string absolute = seen_from(recorded_folder, path);
  const auto [entry, is_new] = aliases_.try_emplace({path, absolute});
  if (!is_new) return entry->second;
  std::string alias = entry->second = make_alias(aliases_.size(), path.size());
  if (access(copy_of(absolute).c_str(), F_OK) != 0) throw UserError("it holds no copy of " + absolute);

  const MappedFile contents(copy_of(absolute));
  const std::optional<Interpreter> interpreter = interpreter_of(contents.text());
  const std::string interpreter_alias = interpreter ? alias_for(interpreter->path, recorded_folder) : "";
  const std::string target = aliases_folder_ / alias;
  const File file = open_file(target, O_WRONLY | O_CREAT | O_EXCL, S_IRWXU);
  const std::size_t split = interpreter ? interpreter->offset : 0;
  for (const std::string_view part : {contents.text().substr(0, split), std::string_view(interpreter_alias),
                                      contents.text().substr(split + interpreter_alias.size())}) {
    write_all(file, part, target);
  }
  return alias;
}

void PackedStart::restore_names(pid_t process) const {
  const ProcessMemory memory(process);
  const auto restore = [&](Address address) {
    const std::string text = memory.text_at(address);
    for (const auto& [paths, alias] : aliases_) {
      if (alias == text) memory.write(address, paths.first);
    }
  };
  restore(interpreter_name_in(process, memory));
  // Scripts and their interpreters come first among the arguments.
  constexpr std::size_t most_added_arguments = 12;
  const Address stack = registers_of(process).value_or(CpuRegisters{}).rsp;
  for (std::size_t index = 1; index <= std::min(memory.get<std::size_t>(stack), most_added_arguments);
       ++index) {
    restore(memory.get<Address>(stack + index * sizeof(Address)));
  }
  restore(auxiliary_values(process)[AT_EXECFN]);
}

std::string PackedStart::redirected(const std::string& path, const Start& start, bool opens) const {
  if (path.empty() || path == runtime_path_) return path;
  const std::string absolute = seen_from(start.folder, path);
  std::string copy = copy_of(absolute);
  if (opens || access(copy.c_str(), F_OK) == 0) return copy;
  // The loader remembers which folders of its search path exist.
  const std::string folder = absolute.ends_with('/') ? absolute : absolute + "/";
  const bool held = std::ranges::any_of(recording_.manifest().modules, [&](const RecordedModule& module) {
    return module.original_path.starts_with(folder);
  });
  return held ? "/" : absolute.starts_with("/etc/") ? copy : absolute;
}

void PackedStart::guide_loader(pid_t process, std::uint32_t number) {
  const Start& start = starts_[number];
  const ProcessMemory memory(process);
  const std::string session_folder = "/proc/" + std::filesystem::read_symlink("/proc/self").string() + "/fd/";
  while (std::optional<CpuRegisters> entry = next_syscall_entry(process)) {
    CpuRegisters changed = *entry;
    std::optional<BorrowedStack> new_path;
    if (unsigned long long* argument = path_argument(changed)) {
      const std::string path = memory.text_at(*argument);
      if (path.starts_with(session_folder)) break;
      new_path.emplace(
          memory, changed,
          redirected(path, start, changed.orig_rax == SYS_open || changed.orig_rax == SYS_openat));
      *argument = new_path->address();
      set_registers(process, changed);
    }
    const std::optional<CpuRegisters> exit = next_syscall_stop(process);
    if (!exit) return;
    CpuRegisters result = *exit;
    result.rdi = entry->rdi;
    result.rsi = entry->rsi;
    if (entry->orig_rax == SYS_readlink && memory.text_at(entry->rdi) == "/proc/self/exe") {
      result.rax = memory.write(entry->rsi, std::string_view(start.program).substr(0, entry->rdx));
    } else if (entry->orig_rax == SYS_readlinkat && memory.text_at(entry->rsi) == "/proc/self/exe") {
      result.rax = memory.write(entry->rdx, std::string_view(start.program).substr(0, entry->r10));
    } else if (entry->orig_rax == SYS_getcwd && start.folder.size() < entry->rsi) {
      result.rax = memory.write(entry->rdi, {start.folder.c_str(), start.folder.size() + 1});
    }
    set_registers(process, result);
  }
}

}  // namespace retread
