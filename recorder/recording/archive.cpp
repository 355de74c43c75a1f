#include "recorder/recording/archive.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <sys/stat.h>
#include <tar.h>
#include <unistd.h>
#include <zstd.h>

#include <array>
#include <cstring>
#include <filesystem>
#include <map>
#include <memory>
#include <numeric>

#include "common/user_error.h"

namespace retread {
namespace {

constexpr std::size_t tar_block = 512;

struct TarHeader {
  std::array<char, 100> name;
  std::array<char, 8> mode, user, group;
  std::array<char, 12> size, modified;
  std::array<char, 8> checksum;
  char type;
  std::array<char, 100> link;
  std::array<char, 8> magic;
  std::array<char, 80> owners_and_device;
  std::array<char, 155> prefix;
  std::array<char, 12> padding;

  [[nodiscard]] std::string_view bytes() const { return {reinterpret_cast<const char*>(this), sizeof *this}; }

  // The checksum's own field counts as spaces.
  [[nodiscard]] std::uint64_t sum() const {
    const auto add = [](std::uint64_t total, char byte) { return total + static_cast<std::uint8_t>(byte); };
    return std::accumulate(bytes().begin(), bytes().end(), ' ' * checksum.size(), add) -
           std::accumulate(checksum.begin(), checksum.end(), std::uint64_t{0}, add);
  }
};
static_assert(sizeof(TarHeader) == tar_block);

// Octal, or big-endian with the top bit set where that does not fit.
void put_tar_number(std::span<char> field, std::uint64_t value) {
  const std::string octal = fmt::format("{:0{}o}", value, field.size() - 1);
  if (octal.size() < field.size()) {
    octal.copy(field.data(), field.size());
    return;
  }
  for (std::size_t index = field.size(); index-- > 0; value >>= 8U) field[index] = static_cast<char>(value);
  field[0] = '\x80';
}

std::uint64_t tar_number(std::span<const char> field) {
  std::uint64_t value = 0;
  const bool binary = field[0] == '\x80';
  for (const char byte : field.subspan(binary ? 1 : 0)) {
    if (binary) value = value << 8U | static_cast<std::uint8_t>(byte);
    if (!binary && byte >= '0' && byte <= '7') value = value * 8 + static_cast<unsigned>(byte - '0');
  }
  return value;
}

std::string tar_text(std::span<const char> field) {
  return {field.data(), strnlen(field.data(), field.size())};
}

std::size_t padding_after(std::uint64_t size) { return -size % tar_block; }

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

  // Fills all of `bytes`.
  void take(std::span<char> bytes) {
    if (take_up_to(bytes) != bytes.size()) throw damaged_archive("it is cut short");
  }

  // The checksum comes last.
  void finish() {
    constexpr std::size_t most_padding = std::size_t{1} << 20U;
    std::string rest(most_padding, '\0');
    if (take_up_to(rest) == rest.size()) throw damaged_archive("it goes on after its last member");
    if (!frame_ended_) throw damaged_archive("it is cut short");
  }

 private:
  std::size_t take_up_to(std::span<char> bytes) {
    ZSTD_outBuffer out{bytes.data(), bytes.size(), 0};
    while (out.pos < out.size && !(frame_ended_ && in_.pos == in_.size)) {
      const std::pair before(in_.pos, out.pos);
      const std::size_t result = ZSTD_decompressStream(context_.get(), &out, &in_);
      if (ZSTD_isError(result) != 0) throw damaged_archive(ZSTD_getErrorName(result));
      frame_ended_ = result == 0;
      if (before == std::pair(in_.pos, out.pos)) break;
    }
    return out.pos;
  }

  MappedFile file_;
  ZSTD_inBuffer in_{file_.bytes().data(), file_.bytes().size(), 0};
  std::unique_ptr<ZSTD_DCtx, decltype(&ZSTD_freeDCtx)> context_{ZSTD_createDCtx(), ZSTD_freeDCtx};
  bool frame_ended_ = false;
};

TarHeader header_for(const std::string& name, const struct stat& status, const std::string& same_as) {
  TarHeader header{};
  const std::size_t slash = name.rfind('/');
  name.substr(slash + 1).copy(header.name.data(), header.name.size());
  if (slash != std::string::npos) name.copy(header.prefix.data(), std::min(slash, header.prefix.size()));
  put_tar_number(header.mode, S_IRUSR | S_IWUSR | (status.st_mode & S_IXUSR));
  put_tar_number(header.user, 0);
  put_tar_number(header.group, 0);
  put_tar_number(header.size, same_as.empty() ? status.st_size : 0);
  put_tar_number(header.modified, std::max<time_t>(status.st_mtime, 0));
  header.type = same_as.empty() ? REGTYPE : LNKTYPE;
  same_as.copy(header.link.data(), header.link.size());
  std::memcpy(header.magic.data(), TMAGIC "\0" TVERSION, header.magic.size());
  put_tar_number(std::span(header.checksum).first(header.checksum.size() - 1), header.sum());
  header.checksum.back() = ' ';
  return header;
}

void extract_file(Decompressor& in, const TarHeader& header, const std::filesystem::path& target) {
  const std::uint64_t size = tar_number(header.size);
  if (const std::uintmax_t room = std::filesystem::space(target.parent_path()).available; size > room) {
    throw UserError(fmt::format("unpacking it needs {} bytes in {}, which has {}", size,
                                target.parent_path().string(), room),
                    "set TMPDIR to a folder with more room");
  }
  const File file = open_file(target, O_WRONLY | O_CREAT | O_EXCL, S_IRWXU);
  std::string piece(std::size_t{1} << 18U, '\0');
  for (std::uint64_t left = size; left != 0; left -= piece.size()) {
    piece.resize(std::min<std::uint64_t>(piece.size(), left));
    in.take(piece);
    write_all(file, piece, target.string());
  }
  piece.resize(padding_after(size));
  in.take(piece);
  // The scan cache goes by this.
  const timespec modified{static_cast<time_t>(tar_number(header.modified)), 0};
  futimens(file.get(), std::array{modified, modified}.data());
}

}  // namespace

void write_archive(const File& file, const std::string& path, const std::vector<ArchiveMember>& members) {
  Compressor out(file, path);
  std::map<std::pair<dev_t, ino_t>, std::string> written;
  for (const auto& [name, source] : members) {
    const MappedFile contents(source);
    struct stat status {};
    if (stat(source.c_str(), &status) != 0) throw_errno("read", source);
    status.st_size = static_cast<off_t>(contents.text().size());
    std::string& same_as = written[{status.st_dev, status.st_ino}];
    out.add(header_for(name, status, same_as).bytes());
    if (!same_as.empty()) continue;
    if (name.size() <= sizeof(TarHeader::link)) same_as = name;
    out.add(contents.text());
    out.add(std::string(padding_after(contents.text().size()), '\0'));
  }
  out.add(std::string(2 * tar_block, '\0'), ZSTD_e_end);
}

void extract_archive(const std::string& path, const std::string& folder,
                     const std::function<bool(std::string_view name)>& allowed) {
  namespace fs = std::filesystem;
  constexpr std::size_t most_members = 100'000;
  Decompressor in(path);
  for (std::size_t count = 0; count < most_members; ++count) {
    TarHeader header{};
    in.take({reinterpret_cast<char*>(&header), sizeof header});
    if (header.name[0] == '\0') return in.finish();
    if (tar_number(header.checksum) != header.sum()) throw damaged_archive("it holds no tar archive");
    if (header.type == DIRTYPE) continue;
    const std::string name =
        (header.prefix[0] == '\0' ? "" : tar_text(header.prefix) + "/") + tar_text(header.name);
    const bool is_link = header.type == LNKTYPE && allowed(tar_text(header.link));
    if (!allowed(name) || (header.type != REGTYPE && !is_link)) {
      throw UserError(fmt::format("it holds '{}', which is no part of a recording", name));
    }
    const fs::path target = fs::path(folder) / name;
    std::error_code error;
    fs::create_directories(target.parent_path(), error);
    if (is_link && !error) fs::create_hard_link(fs::path(folder) / tar_text(header.link), target, error);
    if (error) throw UserError(fmt::format("cannot unpack {}: {}", name, error.message()));
    if (!is_link) extract_file(in, header, target);
  }
  throw damaged_archive("it has too many members");
}

bool is_archive(const std::string& path) {
  const File file(open(path.c_str(), O_RDONLY | O_CLOEXEC | O_NONBLOCK));
  std::uint32_t magic = 0;
  return pread(file.get(), &magic, sizeof magic, 0) == sizeof magic && magic == ZSTD_MAGICNUMBER;
}

}  // namespace retread
