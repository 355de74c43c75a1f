#include "recorder/in_process/events_file.h"

#include <fcntl.h>
#include <sys/mman.h>
#include <sys/resource.h>

#include <cerrno>

#include "recorder/in_process/recorder_part.h"
#include "runtime/base/check.h"
#include "runtime/runtime.h"

namespace retread::events_file {
namespace {

// Never written, so it costs no memory.
constinit std::array<std::uint8_t, largest_chunk> zeroes{};

long check_claim(std::uint64_t offset, std::size_t size) {
  RETREAD_CHECK(offset % page_size == 0 && size % page_size == 0);
  const std::uint64_t allowed = recorder_part(*runtime.session).events_size_limit;
  if (allowed != 0 && offset + size > allowed) return -EFBIG;
  // Writing past the limit would raise SIGXFSZ in the program.
  rlimit limit{};
  kernel::call(SYS_getrlimit, RLIMIT_FSIZE, &limit);
  return offset + size > limit.rlim_cur ? -EFBIG : static_cast<long>(offset);
}

// The page cache holds an aligned range in one piece if one call writes it, which halves the kernel's work.
// So a busy thread's chunk is cut short where that aligns the next one.
long claim_chunk(std::uint64_t& size, std::size_t least) {
  std::atomic<std::uint64_t>& file_size = recorder_part(*runtime.session).events_file_size;
  const std::uint64_t wanted = size;
  std::uint64_t offset = file_size.load();
  do {
    const std::uint64_t to_boundary = largest_chunk - offset % largest_chunk;
    size = wanted == largest_chunk && to_boundary >= least ? to_boundary : wanted;
  } while (!file_size.compare_exchange_weak(offset, offset + size));
  return check_claim(offset, size);
}

long write_at(const Thread& thread, long offset, Bytes bytes) {
  while (!bytes.empty()) {
    const long written =
        kernel::call(SYS_pwrite64, thread.process->private_descriptor, bytes.data(), bytes.size(), offset);
    if (written == -EINTR) continue;
    if (written < 0) return written;
    bytes = bytes.subspan(static_cast<std::size_t>(written));
    offset += written;
  }
  return 0;
}

}  // namespace

long open() {
  const kernel::Descriptor file(
      kernel::call(SYS_open, recorder_part(*runtime.session).events_path.data(), O_RDWR | O_CLOEXEC));
  if (!file.valid()) return file.get();
  // Out of the way of the numbers that the program expects to get.
  constexpr rlim_t preferred = 1023;
  rlimit limit{};
  kernel::call(SYS_getrlimit, RLIMIT_NOFILE, &limit);
  long moved = -EMFILE;
  for (rlim_t lowest = std::min(preferred, limit.rlim_cur - 1); moved < 0 && lowest > 2; lowest /= 2) {
    moved = kernel::call(SYS_fcntl, file.get(), F_DUPFD_CLOEXEC, lowest);
  }
  runtime.process.private_descriptor = static_cast<int>(moved);
  return std::min(moved, 0L);
}

long map_chunk(const Thread& thread, ChunkHeader& header, std::size_t least, Address window) {
  const long offset = claim_chunk(header.size, least);
  if (offset < 0) return offset;
  if (const long error = write_at(thread, offset, Bytes(zeroes).first(header.size))) return error;
  const long mapped = kernel::call(SYS_mmap, window, header.size, PROT_READ | PROT_WRITE,
                                   MAP_SHARED | MAP_FIXED, thread.process->private_descriptor, offset);
  if (kernel::failed(mapped)) return mapped;
  if (header.size > page_size) kernel::call(SYS_madvise, window, header.size, MADV_POPULATE_WRITE);
  *pointer_to<ChunkHeader>(window) = header;
  return 0;
}

long write_blob(const Thread& thread, Bytes bytes) {
  const ChunkHeader header{ChunkHeader::blob_magic, round_up(sizeof header + bytes.size(), page_size), 0,
                           ThreadId::none};
  const long offset =
      check_claim(recorder_part(*runtime.session).events_file_size.fetch_add(header.size), header.size);
  if (offset < 0) return offset;
  const long contents = offset + static_cast<long>(sizeof header);
  long error = write_at(thread, offset, bytes_of(header));
  if (error == 0) error = write_at(thread, contents, bytes);
  return error != 0 ? error : contents;
}

void stop(std::string_view reason) {
  if (recorder_part(*runtime.session).recording_stopped.exchange(true)) return;
  report(MessageKind::warning, Text() << recording_stop_notice << reason);
}

void stop_for_error(long error) {
  if (error == -ENOSPC || error == -EDQUOT) return stop("the disk is full");
  if (error == -EFBIG) return stop("it has reached its size limit");
  stop((Text() << "cannot write " << recorder_part(*runtime.session).events_path.data() << " (error "
               << -error << ")")
           .view());
}

}  // namespace retread::events_file
