#include "recorder/in_process/syscall_effects.h"

#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/uio.h>
#include <unistd.h>

#include <cerrno>
#include <cstring>

#include "recorder/in_process/events_file.h"
#include "recorder/in_process/file_views.h"
#include "runtime/areas.h"
#include "runtime/loader.h"
#include "runtime/runtime.h"

namespace retread {
namespace {

// Beyond this, one system call is cheaper than faulting in the log's pages.
constexpr std::size_t largest_inline_payload = std::size_t{24} << 10;

void add_memory(Thread& thread, Address address, Bytes bytes) {
  Journal& journal = journal_of(thread);
  if (journal.payload.bytes().size() + bytes.size() <= largest_inline_payload) {
    journal.payload.add({ItemKind::memory, address, 0, bytes});
    return;
  }
  const long offset = events_file::write_blob(thread, bytes);
  if (offset < 0) {
    events_file::stop_for_error(offset);
    return journal.writer.stop();
  }
  std::array<std::uint8_t, longest_varint> place{};
  journal.payload.add({ItemKind::blob,
                       address,
                       bytes.size(),
                       {place.data(), put_varint(place.data(), static_cast<std::uint64_t>(offset))}});
}

void mark_unsupported(Thread& thread, const Text& what) {
  journal_of(thread).payload.add({ItemKind::unsupported});
  report(MessageKind::warning, Text() << "cannot record " << what.view() << "; a replay will stop there");
}

bool is_zeros(Bytes bytes) {
  return bytes[0] == 0 && std::memcmp(bytes.data(), bytes.data() + 1, bytes.size() - 1) == 0;
}

// Logs the contents of a view, as `read(buffer, distance from its start)` gives them. Memory begins as zeros
// in a replay, so pages of those at either end of a piece are left out.
void copy_view(Thread& thread, Address address, std::size_t size, const auto& read) {
  constexpr std::size_t piece_size = std::size_t{1} << 20;
  constexpr std::size_t most_pieces = 2048;
  std::vector<std::uint8_t> piece(std::min(size, std::max(piece_size, size / most_pieces)));
  for (std::size_t done = 0; done < size && journal_of(thread).writer.enabled();) {
    const long got = read(std::span(piece).first(std::min(piece.size(), size - done)), done);
    if (got <= 0) return;
    Bytes used = Bytes(piece).first(static_cast<std::size_t>(got));
    while (used.size() >= page_size && is_zeros(used.first(page_size))) used = used.subspan(page_size);
    while (used.size() >= page_size && is_zeros(used.last(page_size)))
      used = used.first(used.size() - page_size);
    if (!used.empty())
      add_memory(thread, address + done + static_cast<std::size_t>(used.data() - piece.data()), used);
    done += static_cast<std::size_t>(got);
  }
}

// The pages may be unreadable, so they are copied from the file.
void copy_mapped_file(Thread& thread, const Syscall& call, Address address, std::size_t file_size) {
  const std::size_t size =
      std::min(round_up(call.size(1), page_size), file_size - std::min(file_size, call.size(5)));
  copy_view(thread, address, size, [&call](std::span<std::uint8_t> piece, std::size_t done) {
    return kernel::call(SYS_pread64, call.integer(4), piece.data(), piece.size(), call.size(5) + done);
  });
}

// For pages that have come to show a file whose descriptor may be gone. The kernel stops at the file's end.
void copy_views_between(Thread& thread, Address begin, Address end, bool also_shared) {
  for (const areas::Area& area : areas::within(begin, round_up(end, page_size))) {
    if (!area.is_view || (area.is_shared && !also_shared)) continue;
    copy_view(thread, area.begin, area.size(), [&area](std::span<std::uint8_t> piece, std::size_t done) {
      const iovec to{piece.data(), piece.size()};
      const iovec from{pointer_to(area.begin + done), piece.size()};
      return kernel::call(SYS_process_vm_readv, kernel::call(SYS_gettid), &to, 1, &from, 1, 0);
    });
  }
}

void describe_mapping(Thread& thread, const Syscall& call, Address address) {
  const Text path = path_of_descriptor(call.integer(4));
  if (made_by_loader(call) && !path.view().ends_with(" (deleted)") &&
      !path.view().ends_with("/ld.so.cache")) {
    // A library is named, not copied; the manifest holds its identity.
    journal_of(thread).payload.add({ItemKind::path, 0, 0, bytes_of(path.view())});
    return;
  }
  struct stat status {};
  kernel::call(SYS_fstat, call.integer(4), &status);
  if (!S_ISREG(status.st_mode)) {
    if (path.view() != "/dev/zero") mark_unsupported(thread, Text() << "the mapping of " << path.view());
    return;
  }
  if ((call.integer(3) & MAP_SHARED) != 0 && (call.integer(2) & PROT_WRITE) != 0 &&
      !runtime.session->succession.armed) {
    report(MessageKind::warning, Text() << path.view()
                                        << " is mapped as shared memory; what other processes "
                                           "write there is not recorded");
  }
  copy_mapped_file(thread, call, address, static_cast<std::size_t>(status.st_size));
}

void describe_memory_call(Thread& thread, const Syscall& call, long result) {
  const bool maps_file = call.number == SYS_mmap && (call.integer(3) & MAP_ANONYMOUS) == 0;
  const std::uint64_t file =
      maps_file && (call.integer(3) & MAP_SHARED) != 0 ? file_views::identity_of(call.integer(4)) : 0;
  if (file != 0) journal_of(thread).payload.add({ItemKind::file, file});
  if (areas::follow(call, result, file)) journal_of(thread).payload.add({ItemKind::lasting});
  const auto address = static_cast<Address>(result);
  if (maps_file) describe_mapping(thread, call, address);
  if (call.number == SYS_mremap)
    copy_views_between(thread, address + round_up(call.size(1), page_size), address + call.size(2), true);
  if (call.number == SYS_madvise && call.integer(2) == MADV_DONTNEED)
    copy_views_between(thread, call.size(0), call.size(0) + call.size(1), false);
}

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
  if (const auto item = kernel::failed(result) ? std::nullopt : file_views::follow(call, result))
    journal.payload.add(*item);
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
