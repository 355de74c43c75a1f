// libFuzzer's entry to each parser. RETREAD_FUZZ_TARGET names the one to run.
//
// A parser may refuse its input with a UserError or a ScanError. Any other exception is a finding, and so is
// a file that is accepted but changes when it is written and read again.
#include <fcntl.h>
#include <fmt/core.h>
#include <zstd.h>

#include <cstdlib>
#include <filesystem>
#include <numeric>

#include "analysis/suppressions.h"
#include "common/temporary_folder.h"
#include "common/text_file.h"
#include "common/user_error.h"
#include "constraints/file/json_format.h"
#include "constraints/guards/layout.h"
#include "constraints/log/log_digest.h"
#include "explorer/campaign/contract.h"
#include "explorer/campaign/database.h"
#include "recorder/recording/backtraces.h"
#include "recorder/recording/pack.h"
#include "recorder/show/event_text.h"
#include "replayer/debug/packets.h"
#include "replayer/search/schedule.h"
#include "rewriter/rewrite.h"

namespace retread::fuzz {
namespace {

const TemporaryFolder& scratch() {
  static const TemporaryFolder folder;
  return folder;
}

std::string as_file(std::string_view input, std::string_view name = "input") {
  std::string path = scratch() / name;
  std::filesystem::remove(path);
  write_all(open_file(path, O_WRONLY | O_CREAT), input, path);
  return path;
}

void require(bool condition, const char* otherwise) {
  if (!condition) throw std::logic_error(otherwise);
}

void constraints(std::string_view input) {
  const Constraints read = parse_constraints(input);
  const std::vector<PlacedGuard> guards = place_guards(read, {});
  require(Layout(guards).planned().size() == Census(guards, read).in_force(), "the plan lacks a guard");
  const std::string written = to_json(read);
  try {
    require(parse_constraints(written).totals() == read.totals(), "the constraints have changed");
  } catch (const UserError& error) {
    throw std::logic_error(error.what());
  }
}

void log(std::string_view input) {
  LogDigest digest;
  std::size_t entries = 0;
  read_log(as_file(input), [&](const LogEntry& entry) {
    digest.add(entry);
    ++entries;
  });
  require(digest.items().size() <= entries, "the digest has grown");
}

void coverage(std::string_view input) { explorer::load_database(as_file(input)); }

void suppressions(std::string_view input) {
  const std::string text = as_plain_text(input);
  const std::string_view whole = text;
  analysis::matches_pattern(whole.substr(0, whole.size() / 3), whole.substr(whole.size() / 3));
  analysis::Suppressions().add(text, "input");
}

void contract(std::string_view input) { const explorer::Contract read(as_file(input)); }

void manifest(std::string_view input) {
  const Manifest read = parse_manifest(input);
  require(parse_manifest(to_json(read)) == read, "the manifest has changed");
}

void backtraces(std::string_view input) {
  as_file(input, backtraces_file_name);
  load_snapshots(scratch().path());
}

void schedule(std::string_view input) {
  as_file(input, schedule_file_name);
  require(std::ranges::is_sorted(load_schedule(scratch().path()).placements), "the placements are unsorted");
}

void events(std::string_view input) {
  const std::vector<Chunk> index = index_chunks(bytes_of(input));
  for (ThreadLog& thread : thread_logs(index)) {
    for (LoggedEvent event; thread.reader.next(event);) details_of(event);
  }
}

// Few mutations would get past the checksum of a tar header.
void mend_checksums(std::string& tar) {
  constexpr std::size_t block = 512;
  constexpr std::size_t checksum_at = 148;
  constexpr std::size_t magic_at = 257;
  for (std::size_t start = 0; start + block <= tar.size(); start += block) {
    if (tar.compare(start + magic_at, 5, "ustar") != 0) continue;
    tar.replace(start + checksum_at, 8, 8, ' ');
    const Bytes header = bytes_of(std::string_view(tar).substr(start, block));
    tar.replace(start + checksum_at, 7,
                fmt::format("{:07o}", std::accumulate(header.begin(), header.end(), 0)));
  }
}

// The input is the tar file, since zstd is not what is being tried.
void pack(std::string_view input) {
  std::string tar(input);
  mend_checksums(tar);
  std::string packed(ZSTD_compressBound(tar.size()), '\0');
  packed.resize(ZSTD_compress(packed.data(), packed.size(), tar.data(), tar.size(), 1));
  const TemporaryFolder outer(scratch().path());
  std::filesystem::create_directory(outer / "inner");
  try {
    unpack(as_file(packed), outer / "inner");
  } catch (const UserError&) {
    // What it has written by then counts too.
  }
  require(std::distance(std::filesystem::directory_iterator(outer.path()), {}) == 1, "a member has escaped");
}

void elf(std::string_view input) {
  const rewriter::ElfFile file(bytes_of(input));
  rewrite(file, {{true, Density::Watch::dense}, {}, {}}, window_size_for(file.layout().text_size));
}

void packets(std::string_view input) {
  PacketStream stream(open_regular_file(as_file(input)));
  while (const std::optional<std::string> packet = stream.receive()) {
    std::string_view rest = *packet;
    take_hex_number(rest);
    require(from_hex(rest).size() == rest.size() / 2, "digits were lost");
  }
}

struct Target {
  std::string_view name;
  void (*read)(std::string_view);
};

constexpr auto targets = std::to_array<Target>({{"backtraces", backtraces},
                                                {"constraints", constraints},
                                                {"contract", contract},
                                                {"coverage", coverage},
                                                {"elf", elf},
                                                {"events", events},
                                                {"log", log},
                                                {"manifest", manifest},
                                                {"pack", pack},
                                                {"packets", packets},
                                                {"schedule", schedule},
                                                {"suppressions", suppressions}});

const Target& chosen_target() {
  const char* name = std::getenv("RETREAD_FUZZ_TARGET");
  const auto* target = std::ranges::find(targets, name != nullptr ? name : "", &Target::name);
  require(target != targets.end(), "RETREAD_FUZZ_TARGET names no target");
  return *target;
}

}  // namespace
}  // namespace retread::fuzz

// NOLINTNEXTLINE(readability-identifier-naming): libFuzzer's name
extern "C" int LLVMFuzzerTestOneInput(const char* data, std::size_t size) {
  using namespace retread;
  static const fuzz::Target& target = fuzz::chosen_target();
  try {
    target.read({data, size});
  } catch (const UserError&) {
  } catch (const rewriter::ScanError&) {
  }
  return 0;
}
