#include "constraints/guards/attachment.h"

#include <dlfcn.h>
#include <elf.h>
#include <fmt/core.h>
#include <poll.h>
#include <sys/mman.h>
#include <xxhash.h>

#include "common/user_error.h"
#include "rewriter/elf_file.h"
#include "runtime/base/descriptor_message.h"
#include "runtime/signals/actions.h"

namespace retread {
namespace {

using attachment::Answer;
using attachment::Task;

std::optional<Mapping> first_mapping_of(pid_t process,
                                        const std::function<bool(const std::string&)>& is_wanted) {
  for (const Mapping& mapping : mappings_of(process)) {
    if (mapping.offset == 0 && is_wanted(mapping.path)) return mapping;
  }
  return std::nullopt;
}

// One that is not inside the allocator or the loader, which `dlopen` needs. Their locks wait by plain
// FUTEX_WAIT.
bool is_at_leisure(pid_t thread, const std::vector<Mapping>& mappings) {
  const CpuRegisters registers = registers_of(thread).value_or(CpuRegisters{});
  if (is_interrupted(registers))
    return registers.orig_rax != SYS_futex || (registers.rsi & FUTEX_CMD_MASK) == FUTEX_WAIT_BITSET;
  const auto code = std::ranges::upper_bound(mappings, registers.rip, {}, &Mapping::end);
  return code != mappings.end() && code->inode != 0 && code->path.find("/ld-") == std::string::npos &&
         code->path.find("/libc.so") == std::string::npos && code->path.find("alloc") == std::string::npos;
}

std::string_view text_of(const auto& items) {
  return {reinterpret_cast<const char*>(items.data()), items.size() * sizeof items[0]};
}

}  // namespace

// One thread calls libc for us, while the others run.
class Attachment::Loan {
 public:
  explicit Loan(const Attachment& attachment) : attachment_(attachment), memory_(attachment.process_) {
    find_libc();
    borrow_thread();
    errno_address_ = call("__errno_location", {});
    errno_ = memory_.get<int>(errno_address_);
  }
  Loan(const Loan&) = delete;
  Loan& operator=(const Loan&) = delete;
  ~Loan() { memory_.put(errno_address_, errno_); }

  std::uint64_t call(Address function, const BorrowedThread::Arguments& arguments) {
    return thread_->call(function, arguments, [this] { attachment_.session_.serve_images(); });
  }
  std::uint64_t call(std::string_view name, const BorrowedThread::Arguments& arguments) {
    const auto found = functions_.find(std::string(name));
    if (found == functions_.end())
      throw UserError(fmt::format("its libc has no {}", name), "retread needs glibc 2.34 or later");
    return call(found->second, arguments);
  }
  Address push(const std::string& text) { return thread_->push({text.c_str(), text.size() + 1}); }
  // Our own copy of one of its descriptors.
  [[nodiscard]] File take(int descriptor) const {
    File copy(static_cast<int>(syscall(SYS_pidfd_getfd, attachment_.handle_.get(), descriptor, 0)));
    if (!copy.is_open()) throw UserError("it has no descriptor to spare");
    return copy;
  }
  [[nodiscard]] const ProcessMemory& memory() const { return memory_; }

 private:
  void find_libc() {
    const pid_t process = attachment_.process_;
    const auto libc = first_mapping_of(
        process, [](const std::string& path) { return path.find("/libc.so.6") != std::string::npos; });
    if (!libc) throw UserError("it is not linked with glibc's libc.so.6");
    if (libc->path.ends_with(" (deleted)"))
      throw UserError("its libc has been replaced since it started", "restart it");
    const MappedFile file(fmt::format("/proc/{}/root{}", process, libc->path));
    const rewriter::ElfFile elf(file.bytes());
    for (const auto& [name, offset] : elf.exported_functions())
      functions_[std::string(name)] = libc->begin + offset;
  }

  void borrow_thread() {
    constexpr int most_attempts = 200;
    for (int attempt = 0; attempt < most_attempts; ++attempt, usleep(10'000)) {
      const std::vector<Mapping> mappings = mappings_of(attachment_.process_);
      stopped_.emplace(attachment_.process_);
      const auto thread = std::ranges::find_if(stopped_->all(), [&](const auto& entry) {
        return entry.second == 0 && is_at_leisure(entry.first, mappings);
      });
      if (thread != stopped_->all().end()) {
        thread_.emplace(thread->first);
        return stopped_->release_all_but(thread->first);
      }
      stopped_.reset();
    }
    throw UserError("none of its threads can be borrowed to load retread");
  }

  const Attachment& attachment_;
  ProcessMemory memory_;
  std::map<std::string, Address> functions_;
  std::optional<StoppedThreads> stopped_;
  std::optional<BorrowedThread> thread_;
  Address errno_address_ = 0;
  int errno_ = 0;
};

Attachment::Attachment(pid_t process, SharedSession& session)
    : process_(process), handle_(static_cast<int>(syscall(SYS_pidfd_open, process, 0))), session_(session) {
  if (!handle_.is_open()) throw UserError("there is no such process");
  if (status_field(process, "Seccomp") != status_field(getpid(), "Seccomp"))
    throw UserError("it filters its system calls, and loading a library might kill it");
  if (first_mapping_of(
          process, [](const std::string& path) { return path.find("/libretread.so") != std::string::npos; }))
    throw UserError("it runs under retread already", "use 'retread control PID reload'");
  // Through a memory file, since the process may have no right to read ours.
  const MappedFile library(runtime_library_path());
  const std::string name =
      fmt::format("retread-runtime-{:016x}", XXH3_64bits(library.text().data(), library.text().size()));
  const auto is_library = [&name](const std::string& path) { return path.starts_with("/memfd:" + name); };
  if (!first_mapping_of(process, is_library)) {
    Loan loan(*this);
    const auto descriptor = static_cast<int>(loan.call("memfd_create", {loan.push(name), MFD_CLOEXEC}));
    write_all(loan.take(descriptor), library.text(), "the runtime");
    loan.call("dlopen", {loan.push(fmt::format("/proc/self/fd/{}", descriptor)), RTLD_NOW});
    const std::string error = loan.memory().text_at(loan.call("dlerror", {}));
    loan.call("close", {static_cast<std::uint64_t>(descriptor)});
    if (!first_mapping_of(process, is_library))
      throw UserError("it cannot load retread's runtime: " +
                      (error.empty() ? "it has another build of it" : error));
  }
  entry_ = first_mapping_of(process, is_library).value().begin +
           reinterpret_cast<const Elf64_Ehdr*>(library.text().data())->e_entry;
  prepare(true);
}

void Attachment::prepare(bool sends_session) {
  Loan loan(*this);
  std::array<int, 2> ends{-1, -1};
  if (sends_session) {
    const Address place = loan.push(std::string(text_of(ends)));
    loan.call("socketpair", {AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, place});
    ends = loan.memory().get<std::array<int, 2>>(place);
    DescriptorMessage<SessionLink> message;
    message.packet = session_.link();
    message.rights.descriptor = static_cast<int>(message.packet.descriptor);
    if (sendmsg(loan.take(ends[1]).get(), &message.header, MSG_NOSIGNAL) < 0) throw_errno("reach", "it");
    loan.call("close", {static_cast<std::uint64_t>(ends[1])});
  }
  const auto answer = static_cast<Answer>(
      loan.call(entry_, {static_cast<std::uint64_t>(Task::prepare), static_cast<std::uint64_t>(ends[0])}));
  if (sends_session) loan.call("close", {static_cast<std::uint64_t>(ends[0])});
  if (answer == Answer::done) return;
  for (Message message{}; session_.take(message);) {
    if (message.kind == MessageKind::failure) throw UserError(std::string(message.text()));
  }
  throw UserError("another retread is attached to it");
}

bool Attachment::put_in() {
  Answer answer = Answer::later;
  {
    StillProcess still(process_, session_);
    std::vector<attachment::Newcomer> threads;
    for (const auto& [thread, signal] : still.threads().all()) {
      const ThreadState state = ThreadState::of(thread);
      threads.push_back({thread, state.registers.fs_base, state.mask});
    }
    answer =
        static_cast<Answer>(still.call(entry_, static_cast<std::uint64_t>(Task::put_in), text_of(threads)));
    for (const attachment::Newcomer& thread : threads) {
      if (answer != Answer::later && (thread.mask & trap_signals) != 0)
        set_signal_mask(thread.id, thread.mask & ~trap_signals);
    }
    still.move_threads();
  }
  if (answer == Answer::later) prepare(false);
  if (answer != Answer::refused) return answer == Answer::done;
  take_out();
  throw UserError("its code cannot be given probes");
}

void Attachment::take_out_of(pid_t process) {
  StillProcess still(process, session_);
  std::map<pid_t, Address> places;
  for (const auto& [thread, signal] : still.threads().all()) {
    if (const auto place = still.view().place_in_cache(registers_of(thread).value_or(CpuRegisters{}).rip))
      places[thread] = place->original;
  }
  if (static_cast<Answer>(still.call(entry_, static_cast<std::uint64_t>(Task::take_out))) != Answer::done)
    throw UserError("its code cannot be put back");
  const ProcessMemory memory(process);
  for (const auto& [thread, signal] : still.threads().all()) {
    ThreadState state = ThreadState::of(thread);
    if (places.contains(thread)) state.registers.rip = places[thread];
    set_registers(thread, state.registers);
    const Address record = still.view().record_of(state.registers);
    if (const SignalMask traps = record == 0 ? 0 : ForeignObject<Thread>(memory, record)->blocked_traps)
      set_signal_mask(thread, state.mask | traps);
  }
}

void Attachment::take_out() {
  const std::vector<std::string> problems =
      for_each_process(process_, session_, [this](pid_t process) { take_out_of(process); });
  if (!problems.empty()) throw UserError(problems.front() + "; its guards are off, but its probes stay");
}

bool Attachment::has_ended() const {
  pollfd end{handle_.get(), POLLIN, 0};
  return poll(&end, 1, 0) == 1;
}

}  // namespace retread
