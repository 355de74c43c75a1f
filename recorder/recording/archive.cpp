#include "recorder/recording/archive.h"

#include <archive.h>
#include <archive_entry.h>
#include <fcntl.h>
#include <fmt/core.h>
#include <sys/stat.h>
#include <unistd.h>
#include <zstd.h>

#include <array>
#include <filesystem>
#include <map>
#include <memory>

#include "common/user_error.h"

namespace retread {
namespace {

class Compressor {
 public:
  Compressor(const File& file, const std::string& path) : file_(file), path_(path) {
    ZSTD_CCtx_setParameter(context_.get(), ZSTD_c_checksumFlag, 1);
  }

  void add(std::string_view bytes, ZSTD_EndDirective directive = ZSTD_e_continue) {
    ZSTD_inBuffer in{bytes.data(), bytes.size(), 0};
    for (bool more = true; more;) {
      ZSTD_outBuffer out{buffer_.data(), buffer_.size(), 0};
      const std::size_t left = ZSTD_compressStream2(context_.get(), &out, &in, directive);
      if (ZSTD_isError(left) != 0)
        throw UserError(fmt::format("cannot compress {}: {}", path_, ZSTD_getErrorName(left)));
      write_all(file_, {buffer_.data(), out.pos}, path_);
      more = directive == ZSTD_e_end ? left != 0 : in.pos < in.size;
    }
  }

 private:
  const File& file_;
  const std::string& path_;
  std::unique_ptr<ZSTD_CCtx, decltype(&ZSTD_freeCCtx)> context_{ZSTD_createCCtx(), ZSTD_freeCCtx};
  std::string buffer_ = std::string(ZSTD_CStreamOutSize(), '\0');
};

UserError damaged_archive(std::string_view cause) {
  return UserError(fmt::format("it is damaged: {}", cause), "fetch an intact copy of the recording");
}

class Decompressor {
 public:
  explicit Decompressor(const std::string& path) : file_(path) {}

  // Empty at the end, once the checksum has matched.
  std::string_view next() {
    ZSTD_outBuffer out{buffer_.data(), buffer_.size(), 0};
    while (out.pos == 0 && !(frame_ended_ && in_.pos == in_.size)) {
      const std::size_t before = in_.pos;
      const std::size_t result = ZSTD_decompressStream(context_.get(), &out, &in_);
      if (ZSTD_isError(result) != 0) throw damaged_archive(ZSTD_getErrorName(result));
      frame_ended_ = result == 0;
      if (out.pos == 0 && in_.pos == before) throw damaged_archive("it is cut short");
    }
    return {buffer_.data(), out.pos};
  }

 private:
  MappedFile file_;
  ZSTD_inBuffer in_{file_.bytes().data(), file_.bytes().size(), 0};
  std::unique_ptr<ZSTD_DCtx, decltype(&ZSTD_freeDCtx)> context_{ZSTD_createDCtx(), ZSTD_freeDCtx};
  std::string buffer_ = std::string(ZSTD_DStreamOutSize(), '\0');
  bool frame_ended_ = false;
};

// libarchive's state, and the zstd stream beneath it. No exception may pass through the library.
template <typename Stream>
struct Tar {
  Stream stream;
  std::exception_ptr failure{};
  std::unique_ptr<archive, decltype(&archive_free)> handle{nullptr, archive_free};

  template <typename Action>
  static la_ssize_t in_callback(void* self, const Action& action) {
    try {
      return static_cast<la_ssize_t>(action(static_cast<Tar*>(self)->stream));
    } catch (...) {
      static_cast<Tar*>(self)->failure = std::current_exception();
      return ARCHIVE_FATAL;
    }
  }

  // The stream's own error says more than the library's.
  template <typename Explain>
  la_ssize_t checked(la_ssize_t result, const Explain& explain) const {
    if (failure) std::rethrow_exception(failure);
    if (result >= ARCHIVE_OK) return result;
    const char* cause = archive_error_string(handle.get());
    throw explain(cause != nullptr ? cause : "it holds no tar archive");
  }
};

la_ssize_t compress_piece(archive* /*handle*/, void* self, const void* bytes, std::size_t size) {
  return Tar<Compressor>::in_callback(self, [&](Compressor& out) {
    out.add({static_cast<const char*>(bytes), size});
    return size;
  });
}

la_ssize_t decompress_piece(archive* /*handle*/, void* self, const void** bytes) {
  return Tar<Decompressor>::in_callback(self, [&](Decompressor& in) {
    const std::string_view piece = in.next();
    *bytes = piece.data();
    return piece.size();
  });
}

void extract_file(const Tar<Decompressor>& tar, archive_entry* entry, const std::filesystem::path& target) {
  const auto size = static_cast<std::uintmax_t>(archive_entry_size(entry));
  if (const std::uintmax_t room = std::filesystem::space(target.parent_path()).available; size > room) {
    throw UserError(fmt::format("unpacking it needs {} bytes in {}, which has {}", size,
                                target.parent_path().string(), room),
                    "set TMPDIR to a folder with more room");
  }
  const File file = open_file(target, O_WRONLY | O_CREAT | O_EXCL, S_IRWXU);
  std::string piece(std::size_t{1} << 18U, '\0');
  while (const std::size_t count =
             tar.checked(archive_read_data(tar.handle.get(), piece.data(), piece.size()), damaged_archive))
    write_all(file, {piece.data(), count}, target.string());
  // The scan cache goes by this.
  const timespec modified{archive_entry_mtime(entry), 0};
  futimens(file.get(), std::array{modified, modified}.data());
}

}  // namespace

void write_archive(const File& file, const std::string& path, const std::vector<ArchiveMember>& members) {
  Tar<Compressor> tar{Compressor(file, path)};
  tar.handle.reset(archive_write_new());
  archive* out = tar.handle.get();
  const auto check = [&](la_ssize_t result) {
    return tar.checked(result, [&path](const char* cause) {
      return UserError(fmt::format("cannot write {}: {}", path, cause));
    });
  };
  check(archive_write_set_format_gnutar(out));
  check(archive_write_open(out, &tar, nullptr, compress_piece, nullptr));
  std::map<std::pair<dev_t, ino_t>, std::string> written;
  for (const auto& [name, source] : members) {
    const MappedFile contents(source);
    struct stat status {};
    if (stat(source.c_str(), &status) != 0) throw_errno("read", source);
    const auto [first, is_new] = written.try_emplace({status.st_dev, status.st_ino}, name);
    std::string_view data = is_new ? contents.text() : "";
    const std::unique_ptr<archive_entry, decltype(&archive_entry_free)> entry(archive_entry_new(),
                                                                              archive_entry_free);
    archive_entry_set_pathname(entry.get(), name.c_str());
    archive_entry_set_mode(entry.get(), S_IFREG | S_IRUSR | S_IWUSR | (status.st_mode & S_IXUSR));
    archive_entry_set_mtime(entry.get(), std::max<time_t>(status.st_mtime, 0), 0);
    archive_entry_set_size(entry.get(), std::ssize(data));
    if (!is_new) archive_entry_set_hardlink(entry.get(), first->second.c_str());
    check(archive_write_header(out, entry.get()));
    while (!data.empty()) data.remove_prefix(check(archive_write_data(out, data.data(), data.size())));
  }
  check(archive_write_close(out));
  tar.stream.add({}, ZSTD_e_end);
}

void extract_archive(const std::string& path, const std::string& folder,
                     const std::function<bool(std::string_view name)>& allowed) {
  namespace fs = std::filesystem;
  Tar<Decompressor> tar{Decompressor(path)};
  tar.handle.reset(archive_read_new());
  archive* in = tar.handle.get();
  tar.checked(archive_read_support_format_tar(in), damaged_archive);
  tar.checked(archive_read_open(in, &tar, nullptr, decompress_piece, nullptr), damaged_archive);
  constexpr int most_members = 100'000;
  for (archive_entry* entry = nullptr;
       tar.checked(archive_read_next_header(in, &entry), damaged_archive) != ARCHIVE_EOF;) {
    if (archive_file_count(in) > most_members) throw damaged_archive("it has too many members");
    if (archive_entry_filetype(entry) == AE_IFDIR) continue;
    const std::string name = archive_entry_pathname(entry) != nullptr ? archive_entry_pathname(entry) : "";
    const char* original = archive_entry_hardlink(entry);
    if (!allowed(name) ||
        (original != nullptr ? !allowed(original) : archive_entry_filetype(entry) != AE_IFREG))
      throw UserError(fmt::format("it holds '{}', which is no part of a recording", name));
    const fs::path target = fs::path(folder) / name;
    std::error_code error;
    fs::create_directories(target.parent_path(), error);
    if (original != nullptr && !error) fs::create_hard_link(fs::path(folder) / original, target, error);
    if (error) throw UserError(fmt::format("cannot unpack {}: {}", name, error.message()));
    if (original == nullptr) extract_file(tar, entry, target);
  }
  // The checksum comes last.
  constexpr std::size_t most_padding = std::size_t{1} << 20U;
  std::size_t padding = 0;
  while (const std::size_t size = tar.stream.next().size()) {
    padding += size;
    if (padding > most_padding) throw damaged_archive("it goes on after its last member");
  }
}

bool is_archive(const std::string& path) {
  const File file(open(path.c_str(), O_RDONLY | O_CLOEXEC | O_NONBLOCK));
  std::uint32_t magic = 0;
  return pread(file.get(), &magic, sizeof magic, 0) == sizeof magic && magic == ZSTD_MAGICNUMBER;
}

}  // namespace retread
