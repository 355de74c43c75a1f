#include "runtime/runtime.h"

#include <elf.h>
#include <fcntl.h>
#include <sys/mman.h>
#include <unistd.h>

#include <cerrno>

#include "runtime/base/private_memory.h"
#include "runtime/heap.h"
#include "runtime/libc_thread.h"
#include "runtime/loader.h"
#include "runtime/vdso.h"
#include "runtime/wrappers/real.h"

// NOLINTBEGIN(*-reserved-identifier,*-avoid-c-arrays,*-identifier-naming): the linker defines these.
extern "C" [[gnu::visibility("hidden")]] const char __ehdr_start[], __etext[];
// NOLINTEND(*-reserved-identifier,*-avoid-c-arrays,*-identifier-naming)

namespace retread {

constinit Runtime runtime;
constinit thread_local Thread* current_thread = nullptr;

namespace {

constinit Thread main_thread;

std::optional<SessionLink> parse_link(std::string_view text) {
  SessionLink link;
  if (!text.starts_with(SessionLink::variable) || text.size() != link.to_variable().view().size()) return {};
  text.remove_prefix(SessionLink::variable.size());
  for (std::uint64_t* field : {&link.supervisor, &link.descriptor, &link.process, &link.stdout_descriptors,
                               &link.stderr_descriptors}) {
    *field = 0;
    for (int digit = 0; digit < SessionLink::field_width; ++digit, text.remove_prefix(1)) {
      *field = *field * 16 + static_cast<unsigned>(text[0] <= '9' ? text[0] - '0' : text[0] - 'a' + 10);
    }
  }
  return link;
}

// The two slots become an auxiliary-vector entry that means nothing, for code that walks on past the end of
// the environment.
void hide_variables(char** slots) {
  for (char* variable : {slots[0], slots[1]}) {
    while (*variable != '\0') *variable++ = '\0';
  }
  slots[0] = nullptr;
  slots[1] = pointer_to<char>(AT_IGNORE);
}

}  // namespace

Text session_path() {
  Text path;
  path << "/proc/" << runtime.process.link.supervisor << "/fd/" << runtime.process.link.descriptor;
  return path;
}

Session* attach_session(char** environment) {
  char** end = environment;
  while (*end != nullptr) ++end;
  if (end - environment < 2) return nullptr;
  const auto link = parse_link(end[-1]);
  if (!link || !std::string_view(end[-2]).starts_with("LD_PRELOAD=")) return nullptr;
  hide_variables(end - 2);
  runtime.process.link = *link;

  const kernel::Descriptor file(kernel::call(SYS_open, session_path().c_str(), O_RDWR | O_CLOEXEC));
  const long size = kernel::call(SYS_lseek, file.get(), 0, SEEK_END);
  if (size < static_cast<long>(sizeof(Session))) return nullptr;
  const long address = kernel::call(SYS_mmap, private_memory::reserve(static_cast<std::size_t>(size)), size,
                                    PROT_READ | PROT_WRITE, MAP_SHARED, file.get(), 0);
  if (kernel::failed(address)) return nullptr;
  runtime.session = pointer_to<Session>(address);
  ++runtime.session->runtimes_started;
  return runtime.session;
}

void start_runtime(Mode& mode, Observer* observer, Address initial_stack) {
  const Session& session = *runtime.session;
  runtime.mode = &mode;
  runtime.observer = observer;
  libc_thread::find_layout();
  runtime.session->landmarks = {address_of(&runtime.first_module) - address_of(&__ehdr_start),
                                address_of(&runtime.process.link.process) - address_of(&__ehdr_start),
                                address_of(&current_thread) - libc_thread::self(),
                                libc_thread::tls_module_id_offset(),
                                {}};

  Thread& thread = main_thread;
  thread.id = ThreadId::main;
  thread.kernel_id = static_cast<int>(kernel::call(SYS_gettid));
  thread.handle = libc_thread::self();
  thread.exit_word = libc_thread::id_word(thread.handle);
  thread.process = &runtime.process;

  // One thread at a time makes libc's allocator deterministic too.
  const bool parallel = session.activity == Activity::replay ? !session.serial_recording : !session.serial;
  runtime.uses_own_heap = session.activity != Activity::run && parallel && real::allocator_is_libc();
  const std::vector<LoadedFile> files = loaded_files();
  if (session.activity != Activity::run) {
    libc_thread::disable_rseq();
    divert_vdso();
  }
  real::check_mutex_functions();
  mode.program_started(thread, initial_stack);
  start_signals(thread);
  if (observer != nullptr) {
    constexpr std::size_t usual_stack_size = std::size_t{8} << 20;
    observer->thread_created(nullptr, thread, initial_stack - usual_stack_size, usual_stack_size);
  }
  current_thread = &thread;
  probe_loaded_files(thread, files);
  mode.program_probed();
}

void report(MessageKind kind, const Text& text) {
  const std::int64_t patience = kind == MessageKind::warning ? 0 : kernel::nanoseconds_per_second;
  runtime.session->mailbox.post(kind, text.view(), patience);
}

bool supervisor_is_gone() {
  return runtime.session->abandoned || kernel::call(SYS_kill, runtime.process.link.supervisor, 0) == -ESRCH;
}

void ask_supervisor(Question question, std::int64_t patience) {
  if (supervisor_is_gone()) return;
  Session& session = *runtime.session;
  question.thread = static_cast<int>(kernel::call(SYS_gettid));
  const auto mine = static_cast<std::uint32_t>(question.thread);
  kernel::FutexWord& answer = session.answer_for(question.thread);
  const std::int64_t deadline = kernel::now() + patience;
  // Threads that share the word take turns.
  constexpr std::uint32_t claimed = UINT32_MAX;
  for (std::uint32_t idle = 0; !answer.compare_exchange_strong(idle, claimed); idle = 0) {
    if (kernel::now() >= deadline || supervisor_is_gone()) return;
    kernel::sleep_for(kernel::nanoseconds_per_millisecond);
  }
  if (session.mailbox.post(MessageKind::question, {reinterpret_cast<const char*>(&question), sizeof question},
                           patience)) {
    constexpr std::int64_t between_looks = 100 * kernel::nanoseconds_per_millisecond;
    while (answer != mine && kernel::now() < deadline && !supervisor_is_gone())
      kernel::futex_wait(answer, claimed, between_looks, kernel::Sharing::processes);
  }
  answer = 0;
}

std::array<Address, 2> runtime_code() { return {address_of(&__ehdr_start), address_of(&__etext)}; }

bool in_runtime(Address pc) { return pc >= runtime_code()[0] && pc < runtime_code()[1]; }

}  // namespace retread
