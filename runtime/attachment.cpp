#include "runtime/attachment.h"

#include <dlfcn.h>
#include <link.h>

#include <utility>

#include "runtime/base/descriptor_message.h"
#include "runtime/base/shared_memory.h"
#include "runtime/libc_thread.h"
#include "runtime/loader.h"
#include "runtime/neighbours.h"
#include "runtime/runtime.h"
#include "runtime/syscalls/clone.h"

namespace retread::attachment {
namespace {

constinit std::vector<LoadedFile>* files = nullptr;
// Linking with the loader would move it in its own list, and with that the addresses of every recording.
constinit const r_debug* loader = nullptr;
constinit Address main_stack_top = 0;
constinit std::uint64_t list_of_files = 0;
constinit std::span<std::byte> session_memory{};

// A hash of the loader's list, without its lock. Zero while the list is being changed.
std::uint64_t present_list() {
  std::uint64_t hash = 1;
  for (const link_map* module = loader->r_map; module != nullptr; module = module->l_next)
    hash = hash * 0x9e37'79b9'7f4a'7c15 + (module->l_addr ^ address_of(module->l_ld));
  return loader->r_state == r_debug::RT_CONSISTENT ? hash : 0;
}

bool receive_session(int socket) {
  DescriptorMessage<SessionLink> message;
  const long size = kernel::call(SYS_recvmsg, socket, &message.header, MSG_CMSG_CLOEXEC);
  const kernel::Descriptor file(message.rights.descriptor);
  // Another retread may be at work here.
  if (size != sizeof message.packet || (runtime.is_attached && !supervisor_is_gone())) return false;
  const std::span<std::byte> memory = shared_memory::map(file.get());
  if (memory.size() < sizeof(Session)) return false;
  // If the last one was killed, threads still use its guards.
  if (!runtime.is_attached && !session_memory.empty())
    kernel::call(SYS_munmap, session_memory.data(), session_memory.size() + shared_memory::headroom);
  session_memory = memory;
  runtime.session = reinterpret_cast<Session*>(memory.data());
  runtime.process.link = message.packet;
  return true;
}

Thread*& current_thread_of(const Newcomer& newcomer) {
  return *pointer_to<Thread*>(newcomer.handle + CurrentThread::offset);
}

void take_in(const Newcomer& newcomer) {
  constexpr std::size_t usual_stack_size = std::size_t{8} << 20;
  Thread*& thread = current_thread_of(newcomer);
  const bool is_main = newcomer.id == kernel::call(SYS_getpid);
  if (thread == nullptr)
    thread = new Thread{.id = is_main ? ThreadId::main : new_thread_id(), .handle = newcomer.handle};
  thread->kernel_id = newcomer.id;
  // A thread's control block lies at the top of its stack.
  const Address top = is_main ? main_stack_top : newcomer.handle;
  thread->stack_size = usual_stack_size;
  thread->stack_begin = top - usual_stack_size;
  thread->process = &runtime.process;
  thread->blocked_traps = (runtime.is_attached ? thread->blocked_traps : 0) | (newcomer.mask & trap_signals);
  thread->enforcer_state = nullptr;
}

}  // namespace

Answer prepare(int socket) {
  if (socket >= 0 && !receive_session(socket)) return Answer::refused;
  if (const Text obstacle = obstacle_to_probes(); !obstacle.view().empty()) {
    report(MessageKind::failure, Text() << "it " << obstacle.view());
    return Answer::refused;
  }
  libc_thread::find_layout();
  publish_landmarks();
  runtime.session->landmarks.restored_runtime = runtime_code();
  loader = static_cast<const r_debug*>(dlsym(RTLD_NEXT, "_r_debug"));
  main_stack_top = *static_cast<const Address*>(dlsym(RTLD_NEXT, "__libc_stack_end"));
  list_of_files = present_list();
  delete std::exchange(files, new std::vector(loaded_files()));
  for (const LoadedFile& file : *files) announce(file);
  return Answer::done;
}

Answer put_in(Mode& mode, std::span<const Newcomer> threads, Enforcer* enforcer) {
  if (list_of_files == 0 || list_of_files != present_list()) return Answer::later;
  runtime.use(mode);
  runtime.only_enforces = runtime.threaded = true;
  runtime.enforcer = enforcer;
  for (const Newcomer& newcomer : threads) take_in(newcomer);
  if (!std::exchange(runtime.is_attached, true)) stand_in_for_handlers(*current_thread);
  return probe_running_files(*current_thread, *files) ? Answer::done : Answer::refused;
}

Answer take_out() {
  if (is_probing()) return Answer::later;
  runtime.enforcer = nullptr;
  runtime.is_attached = false;
  if (!unpatch_all()) return Answer::refused;
  give_handlers_back();
  return Answer::done;
}

}  // namespace retread::attachment
