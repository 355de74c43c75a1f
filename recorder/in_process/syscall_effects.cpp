#include "recorder/in_process/syscall_effects.h"

#include <sys/stat.h>
#include <unistd.h>

#include <cerrno>

#include "recorder/in_process/events_file.h"
#include "recorder/in_process/file_views.h"
#include "recorder/in_process/memory_calls.h"
#include "runtime/runtime.h"

namespace retread {
namespace {

// Beyond this, one system call is cheaper than faulting in the log's pages.
constexpr std::size_t largest_inline_payload = std::size_t{24} << 10;

Text describe_request(const SyscallInfo& info, const Syscall& call) {
  Text text;
  text << "system call " << info.name;
  if (info.written[0].shape != Buffer::Shape::by_request) return text;
  const bool comes_first =
      call.number == SYS_prctl || call.number == SYS_arch_prctl || call.number == SYS_seccomp;
  const std::size_t place = comes_first ? 0 : call.number == SYS_semctl ? 2 : 1;
  return text << " with request 0x" << Hex{static_cast<std::uint32_t>(call.arguments[place])};
}

bool reads_users_input(const Syscall& call) {
  if ((call.number != SYS_read && call.number != SYS_readv) || call.integer(0) != STDIN_FILENO) return false;
  // Zero until it is known. The device is left out, so that one word holds it.
  static constinit std::atomic<ino_t> users_file{0};
  struct stat status {};
  if (users_file == 0) {
    const Text path = Text() << "/proc/" << runtime.process.link.supervisor << "/fd/0";
    users_file = kernel::failed(kernel::call(SYS_stat, path.c_str(), &status)) ? ~ino_t{0} : status.st_ino;
  }
  return kernel::call(SYS_fstat, STDIN_FILENO, &status) == 0 && status.st_ino == users_file;
}

}  // namespace

void add_blob(Thread& thread, Address address, Blob blob) {
  std::array<std::uint8_t, longest_varint> place{};
  journal_of(thread).payload.add(
      {ItemKind::blob, address, blob.size, {place.data(), put_varint(place.data(), blob.offset)}});
}

std::optional<Blob> add_memory(Thread& thread, Address address, Bytes bytes) {
  Journal& journal = journal_of(thread);
  if (journal.payload.bytes().size() + bytes.size() <= largest_inline_payload) {
    journal.payload.add({ItemKind::memory, address, 0, bytes});
    return std::nullopt;
  }
  const long offset = events_file::write_blob(thread, bytes);
  if (offset < 0) {
    events_file::stop_for_error(offset);
    journal.writer.stop();
    return std::nullopt;
  }
  const Blob blob{static_cast<std::uint64_t>(offset), bytes.size()};
  add_blob(thread, address, blob);
  return blob;
}

void mark_unsupported(Thread& thread, const Text& what) {
  journal_of(thread).payload.add({ItemKind::unsupported});
  report(MessageKind::warning, Text() << "cannot record " << what.view() << "; a replay will stop there");
}

void describe_inputs(Thread& thread, const Syscall& call, const SyscallInfo& info,
                     std::optional<long> result) {
  Journal& journal = journal_of(thread);
  if (!journal.writer.enabled()) return;
  journal.spans.clear();
  read_memory(info, call, result, journal.spans);
  if (!journal.spans.empty()) journal.payload.add({ItemKind::inputs, short_digest_of(journal.spans)});
}

void describe_effects(Thread& thread, const Syscall& call, const SyscallInfo* info, long result,
                      Capacities capacities) {
  Journal& journal = journal_of(thread);
  if (!journal.writer.enabled() || result == restart_syscall) return;
  if (info == nullptr) {
    if (!kernel::failed(result)) mark_unsupported(thread, Text() << "system call " << call.number);
    return;
  }
  if (info->handling == Handling::memory && !kernel::failed(result))
    return describe_memory_call(thread, call, result);
  if (const auto item = kernel::failed(result) ? std::nullopt : file_views::follow(call, result)) {
    if (item->kind == ItemKind::unsupported)
      return mark_unsupported(thread, Text() << "a write to the memory of another process");
    journal.payload.add(*item);
  }
  if (info->read[0].shape != Buffer::Shape::none && !is_read_at_entry(*info))
    describe_inputs(thread, call, *info, result);
  journal.spans.clear();
  if (info->sent.shape != Buffer::Shape::none) {
    sent_memory(*info, call, result, journal.spans);
    journal.payload.add({ItemKind::digest, digest_of(journal.spans)});
    return;
  }
  if (!written_memory(*info, call, result, capacities, journal.spans))
    return mark_unsupported(thread, describe_request(*info, call));
  if (result > 0 && reads_users_input(call)) journal.payload.add({ItemKind::input});
  for (const Span span : journal.spans) {
    add_memory(thread, span.address, {pointer_to<const std::uint8_t>(span.address), span.size});
  }
}

}  // namespace retread
