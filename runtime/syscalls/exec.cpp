#include "runtime/syscalls/exec.h"

#include <elf.h>
#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include <cerrno>
#include <utility>

#include "runtime/runtime.h"

namespace retread {

struct ExecEnvironment {
  Text preload;
  Text link;
  std::vector<const char*> variables;
};

namespace {

template <typename T>
bool read_at(const kernel::Descriptor& file, T& object, std::uint64_t offset) {
  return kernel::call(SYS_pread64, file.get(), &object, sizeof object, offset) == sizeof object;
}

// Why the loader would not take the runtime; null if it would, or if the file is a script or unreadable.
const char* obstacle_in(int folder, const char* path) {
  struct stat status {};
  if (kernel::call(SYS_newfstatat, folder, path, &status, 0) != 0 || !S_ISREG(status.st_mode)) return nullptr;
  const kernel::Descriptor file(kernel::call(SYS_openat, folder, path, O_RDONLY | O_CLOEXEC));
  Elf64_Ehdr header{};
  if (!read_at(file, header, 0) ||
      std::string_view(reinterpret_cast<char*>(header.e_ident), SELFMAG) != ELFMAG) {
    return nullptr;
  }
  if (header.e_ident[EI_CLASS] != ELFCLASS64 || header.e_machine != EM_X86_64)
    return "is not an x86-64 program";
  if (((status.st_mode & S_ISUID) != 0 && status.st_uid != kernel::call(SYS_getuid)) ||
      ((status.st_mode & S_ISGID) != 0 && status.st_gid != kernel::call(SYS_getgid))) {
    return "is setuid or setgid";
  }
  Elf64_Phdr segment{};
  for (std::size_t i = 0; i < header.e_phnum && read_at(file, segment, header.e_phoff + i * sizeof segment);
       ++i) {
    if (segment.p_type == PT_INTERP) return nullptr;
  }
  return "is statically linked";
}

const char* obstacle_for(const ProcessState& process, int folder, const char* path) {
  const bool exists = kernel::call(SYS_faccessat, folder, path, X_OK) == 0;
  if (!can_reach_session()) return exists ? "is started by another user, or under another root" : "";
  if (process.has_fatal_filter)
    return exists ? "is started under a seccomp filter that could kill retread" : "";
  return obstacle_in(folder, path);
}

// The new program inherits from the kernel whether SIGILL and SIGSYS are blocked.
long execute(Thread& thread, const Syscall& call) {
  const SignalMask traps = thread.blocked_traps;
  if (traps != 0) block_signals(traps);
  const long result = enter_kernel(thread, call);
  if (traps != 0) kernel::call(SYS_rt_sigprocmask, SIG_UNBLOCK, &traps, nullptr, sizeof traps);
  return result;
}

ExecEnvironment* with_runtime(const char* const* given, SessionLink link) {
  constexpr std::string_view preload = "LD_PRELOAD=";
  auto* environment = new ExecEnvironment;
  std::string_view own_preload;
  for (; given != nullptr && *given != nullptr; ++given) {
    const std::string_view variable = *given;
    // Another retread is starting a program of its own.
    if (variable.starts_with(SessionLink::variable)) {
      delete environment;
      return nullptr;
    }
    if (variable.starts_with(preload)) own_preload = {variable.begin() + preload.size(), variable.end()};
    environment->variables.push_back(*given);
  }
  environment->preload << preload << runtime.session->runtime_path.data();
  if (!own_preload.empty()) environment->preload << ":" << own_preload;
  environment->link = link.to_variable();
  environment->variables.insert(environment->variables.end(),
                                {environment->preload.c_str(), environment->link.c_str(), nullptr});
  return environment;
}

}  // namespace

long perform_exec(Thread& thread, const Syscall& call, WithoutRuntime otherwise) {
  const auto run_plainly = [&] {
    return otherwise == WithoutRuntime::run ? execute(thread, call) : -ENOEXEC;
  };
  const bool at = call.number == SYS_execveat;
  const char* path = call.pointer<const char>(at ? 1 : 0);
  const std::size_t environment_index = at ? 3 : 2;
  // The path to the runtime may lead through the `retread` process, which a daemon outlives.
  if (&thread != current_thread || runtime.is_attached || (!can_reach_session() && supervisor_is_gone()))
    return run_plainly();
  const bool replaying = runtime.session->activity == Activity::replay;
  if (const char* obstacle =
          replaying ? nullptr : obstacle_for(*thread.process, at ? call.integer(0) : AT_FDCWD, path)) {
    // A search of the PATH tries files that do not exist.
    if (*obstacle != '\0')
      report(MessageKind::warning, Text() << path << " " << obstacle << ", so it runs without retread");
    return run_plainly();
  }

  ProcessState& process = *thread.process;
  SessionLink link = process.link;
  link.process = call.new_process;
  ExecEnvironment* environment = with_runtime(call.pointer<const char* const>(environment_index), link);
  if (environment == nullptr) return run_plainly();
  if (process.borrows_memory) process.exec_environment = environment;
  Syscall extended = call;
  extended.arguments[environment_index] = kernel::to_word(environment->variables.data());
  const long result = execute(thread, extended);
  if (process.borrows_memory) process.exec_environment = nullptr;
  delete environment;
  return result;
}

void release_exec_arguments(ProcessState& process) {
  delete std::exchange(process.exec_environment, nullptr);
}

}  // namespace retread
