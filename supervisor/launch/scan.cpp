#include "supervisor/launch/scan.h"

#include <charconv>
#include <cstdio>

#include "common/files.h"
#include "rewriter/cache_folder.h"
#include "rewriter/rewrite.h"
#include "runtime/base/shared_memory.h"
#include "runtime/session.h"

namespace retread {
namespace {

using rewriter::ScanError;

struct Arguments {
  std::string elf_path, build_id, density, session_path, key, image_path;
};

Arguments name_arguments(std::span<const std::string> words) {
  if (words.size() != 6)
    throw ScanError("internal-scan takes ELF-FILE BUILD-ID DENSITY SESSION KEY IMAGE-FILE");
  return {words[0], words[1], words[2], words[3], words[4], words[5]};
}

Density parse_density(std::string_view name) {
  const auto has = [name](std::string_view part) { return name.find(part) != std::string_view::npos; };
  using Watch = Density::Watch;
  const Density density{has("ordering"),
                        has("+dense")    ? Watch::dense
                        : has("+sparse") ? Watch::sparse
                                         : Watch::none,
                        has("+named"),
                        has("+shortcuts"),
                        has("+version3"),
                        has("+reads")   ? Ticking::checks_all
                        : has("+ticks") ? Ticking::checks_writes
                                        : Ticking::none};
  if (density_name(density).view() == name) return density;
  throw ScanError("there is no density named " + std::string(name));
}

std::uint64_t parse_key(std::string_view text) {
  std::uint64_t key = 0;
  const auto [end, error] = std::from_chars(text.data(), text.data() + text.size(), key, 16);
  if (error != std::errc() || end != text.data() + text.size()) throw ScanError("the key is not hexadecimal");
  return key;
}

void read_sites(const std::string& session_path, const BuildId& module, rewriter::Request& request) {
  const std::span<std::byte> memory = shared_memory::map(Text() << session_path);
  const std::size_t size = memory.size();
  const auto* session = reinterpret_cast<const Session*>(memory.data());
  const auto fits = [size](Extent extent) {
    return extent.offset <= size && extent.size <= size - extent.offset;
  };
  if (size < sizeof(Session) || !fits(session->sparse_sites) || !fits(session->named_sites)) {
    throw ScanError(session_path + " is not a session");
  }
  for (const Site& site : session->view<Site>(session->named_sites)) {
    if (site.module == module && site.offset <= UINT32_MAX)
      request.named.insert(static_cast<rewriter::Offset>(site.offset));
  }
  for (const SparseSite& listed : session->view<SparseSite>(session->sparse_sites)) {
    if (listed.site.module != module || listed.site.offset > UINT32_MAX) continue;
    const std::array by_use{&request.accesses, &request.marks, &request.guards, &request.guards_after};
    by_use.at(static_cast<std::size_t>(listed.use))
        ->insert(static_cast<rewriter::Offset>(listed.site.offset));
  }
}

void scan(const Arguments& arguments) {
  rewriter::Request request;
  request.density = parse_density(arguments.density);
  const std::uint64_t key = parse_key(arguments.key);
  const MappedFile file(arguments.elf_path);
  const rewriter::ElfFile elf(file.bytes());
  if (hexadecimal(elf.layout().build_id).view() != arguments.build_id) {
    throw ScanError("the file has been replaced since it was loaded");
  }
  if (request.density.watch == Density::Watch::sparse || request.density.named_sites) {
    read_sites(arguments.session_path, elf.layout().build_id, request);
  }
  const rewriter::Image image = rewrite(elf, request, window_size_for(elf.layout().text_size));
  const auto contents = serialise(image, key);
  if (arguments.image_path == "-") {
    std::fwrite(contents.data(), 1, contents.size(), stdout);
    return;
  }
  rewriter::store_image(arguments.image_path, contents);
  rewriter::prune_images(arguments.image_path);
}

}  // namespace

int run_scan(std::span<const std::string> arguments) {
  constexpr int own_failure_status = 125;
  try {
    scan(name_arguments(arguments));
    return 0;
  } catch (const std::exception& error) {
    // The runtime puts this into a message of its own, which names the module.
    std::fprintf(stderr, "%s\n", error.what());
    return own_failure_status;
  }
}

}  // namespace retread
