#include "runtime/runtime.h"

#include <elf.h>

#include <algorithm>
#include <cerrno>
#include <memory>

#include "events/probes/elf_layout.h"
#include "runtime/base/private_memory.h"
#include "runtime/base/shared_memory.h"
#include "runtime/heap.h"
#include "runtime/libc_thread.h"
#include "runtime/loader.h"
#include "runtime/side_stack.h"
#include "runtime/ticking/fibers.h"
#include "runtime/ticking/ticks.h"
#include "runtime/vdso.h"
#include "runtime/wrappers/real.h"

// NOLINTBEGIN(*-reserved-identifier,*-avoid-c-arrays,*-identifier-naming): the linker defines these.
extern "C" [[gnu::visibility("hidden")]] const char __ehdr_start[], __etext[];
// NOLINTEND(*-reserved-identifier,*-avoid-c-arrays,*-identifier-naming)

namespace retread {

constinit Runtime runtime;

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

char** environment_after(Address arguments) {
  char** slot = pointer_to<char*>(arguments);
  while (*slot != nullptr) ++slot;
  return slot + 1;
}

// Sends `request`, and calls `take_answer` if the answer comes within `patience` nanoseconds.
template <typename Request, typename Action>
bool ask(MessageKind kind, Request& request, std::int64_t patience, Action take_answer) {
  if (supervisor_is_gone()) return false;
  Session& session = *runtime.session;
  request.thread = static_cast<int>(kernel::call(SYS_gettid));
  const auto mine = static_cast<std::uint32_t>(request.thread);
  kernel::FutexWord& answer = session.answer_for(request.thread);
  const std::int64_t deadline = kernel::now() + patience;
  // Threads that share the word take turns.
  constexpr std::uint32_t claimed = UINT32_MAX;
  for (std::uint32_t idle = 0; !answer.compare_exchange_strong(idle, claimed); idle = 0) {
    if (kernel::now() >= deadline || supervisor_is_gone()) return false;
    kernel::sleep_for(kernel::nanoseconds_per_millisecond);
  }
  if (session.mailbox.post(kind, {reinterpret_cast<const char*>(&request), sizeof request}, patience)) {
    constexpr std::int64_t between_looks = 100 * kernel::nanoseconds_per_millisecond;
    while (answer != mine && kernel::now() < deadline && !supervisor_is_gone())
      kernel::futex_wait(answer, claimed, between_looks, kernel::Sharing::processes);
  }
  const bool answered = answer == mine;
  if (answered) take_answer();
  answer = 0;
  return answered;
}

}  // namespace

Text session_path() { return runtime.process.link.session_name(); }

bool can_reach_session() {
  // A segment outlives the `retread` process for as long as this one has it.
  const bool segment = (runtime.process.link.descriptor & SessionLink::segment) != 0;
  return shared_memory::can_reach(session_path()) && !(segment && supervisor_is_gone());
}

bool follows_direct_calls() { return !runtime.session->origin.is_version_3; }

void fill_in_process_id(char** environment, int id) {
  for (; *environment != nullptr; ++environment) {
    const std::string_view variable = *environment;
    for (const std::string_view name : own_id_variables) {
      if (!variable.starts_with(name) || variable != (Text() << name << own_id_placeholder).view()) continue;
      char* value = *environment + name.size();
      std::fill_n(value, own_id_placeholder.size(), '\0');
      (Text() << id).view().copy(value, own_id_placeholder.size());
    }
  }
}

Session* attach_session(char** environment) {
  char** end = environment;
  while (*end != nullptr) ++end;
  if (end - environment < 2) return nullptr;
  const auto link = parse_link(end[-1]);
  if (!link || !std::string_view(end[-2]).starts_with("LD_PRELOAD=")) return nullptr;
  hide_variables(end - 2);
  runtime.process.link = *link;

  const std::span<std::byte> memory = shared_memory::map(session_path());
  if (memory.size() < sizeof(Session)) return nullptr;
  runtime.session = reinterpret_cast<Session*>(memory.data());
  ++runtime.session->runtimes_started;
  return runtime.session;
}

void publish_landmarks() {
  CurrentThread::offset = address_of(&CurrentThread::in_libc_block) - libc_thread::self();
  runtime.session->landmarks = {address_of(&runtime.first_module) - address_of(&__ehdr_start),
                                address_of(&runtime.process.link.process) - address_of(&__ehdr_start),
                                address_of(&CurrentThread::offset) - address_of(&__ehdr_start),
                                libc_thread::tls_module_id_offset(),
                                runtime.session->landmarks.refit_guards,
                                {}};
}

void start_runtime(Mode& mode, Observers observers, Address initial_stack) {
  const Session& session = *runtime.session;
  runtime.use(mode);
  runtime.use(observers);
  runtime.only_enforces = session.activity == Activity::run && observers.life == nullptr;
  libc_thread::find_layout();
  publish_landmarks();

  Thread& thread = main_thread;
  thread.id = ThreadId::main;
  thread.kernel_id = static_cast<int>(kernel::call(SYS_gettid));
  thread.handle = libc_thread::self();
  thread.exit_word = libc_thread::id_word(thread.handle);
  thread.process = &runtime.process;

  if (session.ticking != Ticking::none) {
    ticks::start();
    fibers::start(thread);
  }

  // One thread at a time makes libc's allocator deterministic too.
  runtime.uses_own_heap =
      session.activity != Activity::run && real::allocator_is_libc() && session.is_parallel();
  runtime.has_side_stacks = session.has_side_stacks();
  const std::vector<LoadedFile> files = loaded_files();
  if (session.activity != Activity::run) {
    libc_thread::disable_rseq();
    divert_vdso();
  }
  real::check_mutex_functions();
  if (follows_direct_calls()) real::redirect_libc_symbols();
  mode.program_started(thread, initial_stack);
  // In a replay, libc has been given the recorded id.
  fill_in_process_id(environment_after(initial_stack), *thread.exit_word);
  start_signals(thread);
  open_side_stack(thread);
  constexpr std::size_t usual_stack_size = std::size_t{8} << 20;
  thread.stack_begin = initial_stack - usual_stack_size;
  thread.stack_size = usual_stack_size;
  if (observers.life != nullptr)
    observers.life->thread_created(nullptr, thread, thread.stack_begin, usual_stack_size);
  if (runtime.enforcer != nullptr) runtime.enforcer->thread_created(thread);
  CurrentThread::slot() = &thread;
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
  ask(MessageKind::question, question, patience, [] {});
}

bool fetch_image(const Module& module, std::string_view density, std::vector<char>& image, Text& error) {
  static_assert(sizeof(ImageRequest) <= Message::capacity);
  constexpr std::int64_t patience = 300 * kernel::nanoseconds_per_second;
  const auto request = std::make_unique<ImageRequest>();
  hexadecimal(module.build_id).view().copy(request->build_id.data(), request->build_id.size() - 1);
  density.copy(request->density.data(), request->density.size() - 1);
  module.path.view().copy(request->path.data(), request->path.size() - 1);
  bool failed = false;
  std::size_t size = 1;
  const auto take_piece = [&] {
    const ImagePiece& piece = runtime.session->image_piece_for(request->thread);
    failed = piece.failed;
    size = std::max(piece.size, image.size());
    image.reserve(size);
    image.insert(image.end(), piece.bytes.begin(),
                 piece.bytes.begin() + std::min(piece.bytes.size(), size - image.size()));
  };
  for (; image.size() < size; request->offset = image.size()) {
    if (ask(MessageKind::image, *request, patience, take_piece)) continue;
    error << "the retread process, which would have to scan it, does not answer";
    return false;
  }
  if (failed) error << std::string_view(image.data(), image.size());
  return !failed;
}

std::array<Address, 2> runtime_code() { return {address_of(&__ehdr_start), address_of(&__etext)}; }

bool in_runtime(Address pc) { return pc >= runtime_code()[0] && pc < runtime_code()[1]; }

}  // namespace retread
