// Properties of whole images, most of them on the host's own libraries.
#include <dlfcn.h>
#include <gtest/gtest.h>
#include <link.h>

#include <random>
#include <sstream>
#include <tuple>

#include "rewriter/survey.h"
#include "tests/probes/scanned_file.h"
#include "tests/probes/test_session.h"
#include "tests/support/run.h"

namespace retread::test {
namespace {

using rewriter::Bytes;

std::string path_of(const char* library) {
  link_map* map = nullptr;
  dlinfo(dlopen(library, RTLD_LAZY), RTLD_DI_LINKMAP, &map);
  return map->l_name;
}

Bytes bytes_of(const std::string& contents) {
  return {reinterpret_cast<const std::uint8_t*>(contents.data()), contents.size()};
}

// What a recording depends on.
auto recorded_probes(const rewriter::Image& image) {
  std::vector<std::tuple<std::uint32_t, ProbeKind, int, int>> probes;
  for (const Probe& probe : image.probes) {
    if (probe.kind > ProbeKind::ordered_load) continue;
    probes.emplace_back(probe.offset, probe.kind, probe.flags & ~probe_watched, probe.size);
  }
  return probes;
}

// According to objdump, less those of rt_sigreturn.
std::ptrdiff_t count_syscalls(const std::string& path) {
  std::istringstream listing(run({"objdump", "-d", "--no-show-raw-insn", path}).out);
  std::ptrdiff_t count = 0;
  for (std::string line, previous; std::getline(listing, line); previous = line) {
    if (line.find("\tsyscall") != std::string::npos && !previous.ends_with("$0xf,%rax")) ++count;
  }
  return count;
}

TEST(SystemLibraries, EverySystemCallOfLibcAndTheLoaderIsProbed) {
  for (const char* library : {"libc.so.6", "ld-linux-x86-64.so.2"}) {
    const ScannedFile file(path_of(library), syscalls_only);
    EXPECT_EQ(std::ssize(file.image().probes), count_syscalls(path_of(library))) << library;
    EXPECT_EQ(file.image().coverage.skipped_functions, 0) << library;
  }
}

// glibc blocks every signal in places, and a trap there would be fatal.
TEST(SystemLibraries, NoEntryIntoLibcTraps) {
  EXPECT_EQ(ScannedFile(path_of("libc.so.6"), plain).image().coverage.trapping_entries, 0);
}

TEST(SystemLibraries, LibcsHiddenAtomicLoadsAreOrderedAndItsFastPathsAreNot) {
  const ScannedFile libc(path_of("libc.so.6"), plain);
  EXPECT_EQ(libc.count("pthread_once", ProbeKind::ordered_load), 1);
  EXPECT_GE(libc.count("pthread_testcancel", ProbeKind::ordered_load), 1);
  for (const char* function : {"malloc", "fwrite", "_IO_file_xsputn", "strtol"}) {
    EXPECT_EQ(libc.count(function, ProbeKind::ordered_load), 0) << function;
  }
}

TEST(SystemLibraries, ABranchIntoACopiedFunctionFindsAJumpThere) {
  const ScannedFile file(path_of("libstdc++.so.6"), plain);
  const auto patch_at = [&](rewriter::Offset address) -> std::optional<std::uint8_t> {
    std::size_t first = 0;
    for (const Patch patch : file.image().patches) {
      if (address - patch.address < patch.size)
        return file.image().patch_bytes[first + address - patch.address];
      first += patch.size;
    }
    return std::nullopt;
  };
  const rewriter::Survey found = survey(file.elf());
  int checked = 0;
  for (const auto [source, target] : found.crossings) {
    if (std::ranges::binary_search(found.entries, target) || patch_at(source) || !patch_at(target)) continue;
    EXPECT_NE(patch_at(target), trap_opcode) << std::hex << target;
    ++checked;
  }
  EXPECT_GT(checked, 0);
}

TEST(SystemLibraries, EveryDensityHasTheSameRecordedProbes) {
  const std::string path = path_of("libstdc++.so.6");
  const ScannedFile densely(path, dense);
  rewriter::Request some{sparse, {}, {}};
  for (std::size_t index = 0; index < densely.image().probes.size(); index += 7) {
    (index % 2 == 0 ? some.accesses : some.marks).insert(densely.image().probes[index].offset);
  }
  const auto expected = recorded_probes(ScannedFile(path, plain).image());
  ASSERT_FALSE(expected.empty());
  EXPECT_TRUE(recorded_probes(densely.image()) == expected);
  EXPECT_TRUE(recorded_probes(ScannedFile(path, some).image()) == expected);
}

TEST(SystemLibraries, NoCopyOfATightLoopStraddlesACacheLine) {
  constexpr std::uint32_t line = 64;
  constexpr std::uint32_t branch_size = 6;
  const std::string path = path_of("libc.so.6");
  const ScannedFile file(path, plain);
  int loops = 0;
  // A run holds instructions that have kept their distances, so there is no stub in between.
  for (const CopiedRun& run : file.image().runs) {
    rewriter::Offset straight_from = run.original;
    for (std::uint32_t distance = 0; distance < CopiedRun::longest; ++distance) {
      if ((run.starts >> distance & 1U) == 0) continue;
      const rewriter::Offset address = run.original + distance;
      const rewriter::Instruction last =
          rewriter::decode(file.elf().bytes_in({address, address + ZYDIS_MAX_INSTRUCTION_LENGTH}), address)
              .value();
      if (last.flow == rewriter::Flow::branch && last.target >= straight_from && last.target < address &&
          run.probes == run.instruction) {
        ++loops;
        EXPECT_EQ((run.instruction + last.target - run.original) / line,
                  (run.instruction + distance + branch_size - 1) / line)
            << "the loop at " << std::hex << last.target;
      }
      if (last.flow != rewriter::Flow::next || last.locked) straight_from = last.end();
    }
  }
  EXPECT_GT(loops, 5);
}

TEST(Rewrite, ASmallWindowCostsWatchedAccessesButNoRecordedProbe) {
  const ScannedFile whole(path_of("libgcc_s.so.1"), dense);
  const std::size_t window = whole.image().code.size();
  const rewriter::Image cramped = rewrite(whole.elf(), {dense, {}, {}}, window);
  EXPECT_EQ(whole.image().coverage.unwatched_functions, 0);
  EXPECT_GT(cramped.coverage.unwatched_functions, 0);
  EXPECT_LT(cramped.code.size() + cramped.probes.size() * sizeof(Probe), window);
  EXPECT_EQ(recorded_probes(cramped), recorded_probes(whole.image()));
}

TEST(Rewrite, ShortcutsMoveNoProbeAndAreTheFirstToGo) {
  const ScannedFile without(path_of("libgcc_s.so.1"), dense);
  const ScannedFile with(path_of("libgcc_s.so.1"), with_shortcuts);
  EXPECT_EQ(with.image().shortcut_count, without.image().probes.size());
  EXPECT_TRUE(
      std::ranges::equal(with.image().probes, without.image().probes, {}, &Probe::offset, &Probe::offset));
  const std::size_t window = with.image().code.size() + with.image().probes.size() * sizeof(Probe);
  const rewriter::Image cramped = rewrite(with.elf(), {with_shortcuts, {}, {}}, window);
  EXPECT_EQ(cramped.shortcut_count, 0);
  EXPECT_TRUE(cramped.code == without.image().code);
}

TEST(Rewrite, FillerAndRequestBitsAreKnownExceptToOldRecordings) {
  for (const bool version_3 : {false, true}) {
    const ScannedFile file(test_program("probes_sequences.so"),
                           Density{.ordering = true, .version_3 = version_3});
    EXPECT_EQ(file.count("syscall_before_filler", ProbeKind::syscall), version_3 ? 0 : 1);
    EXPECT_EQ(file.count("dispatch", ProbeKind::ordered_load), version_3 ? 0 : 1);
  }
}

TEST(Rewrite, StrippingChangesNothing) {
  const TempFolder folder;
  for (const char* name : {"probes_control_flow_gcc_O2", "probes_control_flow_fixed"}) {
    ASSERT_EQ(run({"strip", "-o", folder / name, test_program(name)}).status, 0);
    const ScannedFile stripped(folder / name, dense);
    const ScannedFile whole(test_program(name), dense);
    EXPECT_TRUE(serialise(stripped.image(), 0) == serialise(whole.image(), 0)) << name;
    EXPECT_EQ(stripped.elf().layout().build_id, whole.elf().layout().build_id) << name;
  }
}

TEST(Rewrite, RefusesWhatIsNoWholeElfFile) {
  const std::string library = contents_of(test_program("probes_sequences.so"));
  std::string misaligned = library;
  misaligned.insert(sizeof(Elf64_Ehdr), 4, '\0')[offsetof(Elf64_Ehdr, e_phoff)] += 4;
  for (const std::string& contents :
       {std::string(), std::string(5000, 'x'), library.substr(0, 4200), misaligned}) {
    EXPECT_THROW(rewriter::ElfFile{bytes_of(contents)}, rewriter::ScanError);
  }
}

TEST(Rewrite, ADamagedFileGivesAnImageOrAScanError) {
  const std::string sound = contents_of(test_program("probes_idioms_gcc_O2.so"));
  std::mt19937 random(1);
  int refused = 0;
  for (int round = 0; round < 500; ++round) {
    std::string damaged = sound;
    for (int change = 0; change < 20; ++change)
      damaged[random() % damaged.size()] = static_cast<char>(random());
    try {
      rewrite(rewriter::ElfFile(bytes_of(damaged)), {dense, {}, {}}, window_size_for(damaged.size()));
    } catch (const rewriter::ScanError&) {
      ++refused;
    }
  }
  EXPECT_GT(refused, 0);
  EXPECT_LT(refused, 500);
}

}  // namespace
}  // namespace retread::test
