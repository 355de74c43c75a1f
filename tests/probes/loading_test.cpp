// The image cache, the scan that fills it, and the windows.
#include <fcntl.h>
#include <gmock/gmock.h>
#include <sys/stat.h>
#include <sys/wait.h>

#include <csignal>
#include <filesystem>
#include <fstream>

#include "rewriter/cache_folder.h"
#include "tests/probes/probed_library.h"

namespace retread::test {
namespace {

namespace fs = std::filesystem;
using testing::ElementsAre;
using testing::HasSubstr;

std::vector<std::string> names_in(const std::string& folder) {
  std::vector<std::string> names;
  for (const fs::directory_entry& entry : fs::directory_iterator(folder))
    names.push_back(entry.path().filename());
  std::ranges::sort(names);
  return names;
}

class Cache : public testing::Test {
 protected:
  // Loads the library, probes it, checks that the probes work, and unloads it.
  void use(SessionOptions options) const {
    ProbedLibrary library;
    options.cache_folder = cache;
    ASSERT_EQ(library.install(options), "");
    library.call("add_to_counter", 1L);
    EXPECT_EQ(traced_hooks(), "before after");
  }
  [[nodiscard]] std::string only_image() const { return cache + "/" + names_in(cache).at(0); }
  [[nodiscard]] ino_t inode_of_image() const {
    struct stat status {};
    stat(only_image().c_str(), &status);
    return status.st_ino;
  }

  TempFolder folder;
  std::string cache = folder / "cache";
};

TEST_F(Cache, IsCreatedForItsUserAlone) {
  use({});
  EXPECT_EQ(fs::status(cache).permissions(), fs::perms::owner_all);
  EXPECT_EQ(fs::status(only_image()).permissions(), fs::perms::owner_read | fs::perms::owner_write);
}

TEST_F(Cache, ServesTheSecondLoad) {
  use({});
  const ino_t first = inode_of_image();
  use({});
  EXPECT_EQ(inode_of_image(), first);
  EXPECT_EQ(names_in(cache).size(), 1);
}

TEST_F(Cache, HoldsOneImagePerDensityAndSetOfSites) {
  const SparseSite site = ProbedLibrary().site("load_indexed", SparseSite::Use::access);
  use({plain});
  use({dense});
  use({sparse, {site}});
  use({sparse, {{site.site, SparseSite::Use::mark}}});
  EXPECT_EQ(names_in(cache).size(), 4);
}

TEST_F(Cache, SitesInOtherModulesNeedNoNewImage) {
  use({plain});
  use({sparse, {{{BuildId{1, {7}}, 0x1000}, SparseSite::Use::access}}});
  EXPECT_EQ(names_in(cache).size(), 1);
}

TEST_F(Cache, AnotherBuildOfTheToolMakesItsOwnImage) {
  use({});
  fs::copy_file(test_program("probes_scanner"), folder / "tool");
  use({.tool = folder / "tool"});
  EXPECT_EQ(names_in(cache).size(), 2);
}

TEST_F(Cache, ADamagedImageIsRebuilt) {
  use({});
  const std::string sound = contents_of(only_image());
  for (std::size_t place = 0; place < sound.size();
       place += place < sizeof(ImageHeader) ? 7 : sound.size() / 8) {
    std::string damaged = sound;
    damaged[place] ^= 0x40;
    std::ofstream(only_image()) << damaged;
    use({});
    ASSERT_TRUE(contents_of(only_image()) == sound) << "with a change at " << place;
  }
}

TEST_F(Cache, ATruncatedImageIsRebuilt) {
  use({});
  const std::uintmax_t size = fs::file_size(only_image());
  for (const std::uintmax_t cut : {std::uintmax_t{0}, size / 2, size - 1}) {
    fs::resize_file(only_image(), cut);
    use({});
    EXPECT_EQ(fs::file_size(only_image()), size);
  }
}

TEST_F(Cache, TheScanSendsNoSignalAndLeavesNoChild) {
  sigset_t signals;
  sigemptyset(&signals);
  sigaddset(&signals, SIGCHLD);
  sigprocmask(SIG_BLOCK, &signals, nullptr);
  use({});
  sigset_t pending;
  sigpending(&pending);
  sigprocmask(SIG_UNBLOCK, &signals, nullptr);
  EXPECT_EQ(sigismember(&pending, SIGCHLD), 0);
  EXPECT_EQ(waitpid(-1, nullptr, __WALL | WNOHANG), -1);
}

TEST_F(Cache, TheScanWorksWhileTheProgramIgnoresChildren) {
  const auto previous = std::signal(SIGCHLD, SIG_IGN);
  use({});
  static_cast<void>(std::signal(SIGCHLD, previous));
}

TEST_F(Cache, AFailedScanNamesItsCauseAndLeavesTheModuleWorking) {
  ProbedLibrary library;
  EXPECT_THAT(library.install({.cache_folder = folder.write("file", "")}), HasSubstr("cannot write to"));
  EXPECT_THAT(library.install({.tool = folder / "missing"}), HasSubstr("cannot find"));
  EXPECT_THAT(library.install({.tool = folder / "file"}), HasSubstr("cannot start"));
  EXPECT_EQ(library.call("process_id"), getpid());
  EXPECT_EQ(traced_hooks(), "");
}

TEST_F(Cache, ALibraryReplacedSinceLoadingIsRefused) {
  const std::string path = folder / "library.so";
  fs::copy_file(test_program("probes_sequences.so"), path);
  ProbedLibrary library(path);
  fs::remove(path);
  fs::copy_file(test_program("probes_idioms_gcc_O2.so"), path);
  EXPECT_THAT(library.install({.cache_folder = cache}), HasSubstr("replaced since it was loaded"));
}

TEST_F(Cache, PruningRemovesTheOldestImagesAndNothingElse) {
  time_t age = 0;
  for (const char* name : {"just-made.image", "notes.txt", "old.image", "middle.image", "young.image"}) {
    const std::array<timespec, 2> times{{{++age, 0}, {age, 0}}};
    utimensat(AT_FDCWD, folder.write(name, "ten bytes.").c_str(), times.data(), 0);
  }
  rewriter::prune_images(folder / "just-made.image", {.bytes = 30});
  EXPECT_THAT(names_in(folder.path()),
              ElementsAre("just-made.image", "middle.image", "notes.txt", "young.image"));
  rewriter::prune_images(folder / "just-made.image", {.files = 2});
  EXPECT_THAT(names_in(folder.path()), ElementsAre("just-made.image", "notes.txt", "young.image"));
}

TEST(Window, LiesWithinReachOfItsModule) {
  const ProbedLibrary library;
  ASSERT_NE(library.window(), 0);
  EXPECT_LT(std::abs(static_cast<std::int64_t>(library.window() - library.module().begin)), INT32_MAX);
}

TEST(Window, IsNotPlacedOverWhatIsMapped) {
  const ProbedLibrary library;
  Module* again = add_module(library.module().begin, "again", false);
  EXPECT_EQ(reserve_window(*again, library.module().begin), 0);
  remove_module(*again);
}

TEST(Window, CanBeHadAgainAtTheSameAddressOnceItsModuleIsRemoved) {
  const ProbedLibrary library;
  Module* first = add_module(library.module().begin, "first", false);
  const Address window = reserve_window(*first, 0);
  remove_module(*first);
  Module* second = add_module(library.module().begin, "second", false);
  EXPECT_EQ(reserve_window(*second, window), window);
  remove_module(*second);
}

TEST(Modules, ARemovedModuleIsNoLongerFound) {
  Address code = 0;
  {
    const ProbedLibrary library;
    code = library.address("process_id");
    EXPECT_EQ(module_at(code), &library.module());
  }
  EXPECT_EQ(module_at(code), nullptr);
}

TEST(Modules, OtherMappingsAreNotModules) {
  const std::vector<char> zeroes(page_size);
  EXPECT_EQ(add_module(address_of(zeroes.data()), "/zeroes", false), nullptr);
}

}  // namespace
}  // namespace retread::test
