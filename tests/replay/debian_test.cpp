// Many kinds of Debian's programs do under `record` and `protect` what they do alone, and replay.
#include <filesystem>

#include "tests/replay/round_trip.h"

namespace retread::test {
namespace {

class Unchanged : public testing::TestWithParam<std::string> {};

TEST_P(Unchanged, UnderRecordReplayAndProtect) {
  const TempFolder folder;
  std::filesystem::copy(source_path("runtime/base"), folder / "tree");
  std::filesystem::copy(source_path("tests/replay/programs/failures.c"), folder / "text");
  const RunOptions options{.environment = {"PATH=/usr/bin:/bin:/usr/sbin:/sbin", "LC_ALL=C.UTF-8"},
                           .folder = folder.path()};
  const Words command{"sh", "-c", "exec " + GetParam()};
  const Outcome native = run(command, options);
  ASSERT_LT(native.status, 2) << native;
  ASSERT_NE(native.out, "") << native;
  const auto expect_same = [&native](const Outcome& outcome) {
    EXPECT_EQ(std::tie(outcome.status, outcome.out, outcome.err),
              std::tie(native.status, native.out, native.err));
  };

  const RoundTrip trip(command, options);
  expect_same(trip.recorded());
  EXPECT_TRUE(trip.replays());

  const TempFolder store;
  const Words teacher = repetitions(0, 1) == 1 && native.status == 0
                            ? Words{trip.recording()}
                            : Words{"--runs", "1", "--", "sh", "-c", ":"};
  ASSERT_EQ(run_retread(Words{"learn", "-c", store / "constraints"} + teacher, options).status, 0);
  expect_same(without_notice_of_no_guards(
      run_retread(Words{"protect", "-c", store / "constraints", "--"} + command, options)));
}

INSTANTIATE_TEST_SUITE_P(
    Debian, Unchanged,
    testing::Values(
        "awk '{ words += NF } END { print words }' text", "base64 text",
        "bash -c 'trap \"echo caught\" USR1; kill -USR1 $$; cat <(echo piped) | rev'", "bzip2 -c text",
        "cat text", "cp -v text /dev/null", "date -u -d @0", "dd if=text bs=100 count=3 status=none",
        "diff text tree/lock.h", "dpkg-query -W libc6", "du -b tree", "file text",
        "find tree -name '*.h' -exec wc -l {} +", "getent passwd root", "git hash-object text",
        "grep -rP 'st\\w+::' tree", "gzip -c text", "iconv -t UTF-16 text", "id", "ls -lR tree",
        "make -f /dev/null --eval 'all: ; @echo made'", "readelf -d /bin/sh", "od -c text",
        "perl -e 'use threads; print threads->create(sub { 6 * 7 })->join'",
        "python3 -c 'import hashlib, zlib; print(hashlib.sha1(zlib.compress(bytes(9))).hexdigest())'",
        "sed -n /pthread/p text", "sha256sum text", "sort --parallel=2 text", "tar -cz tree",
        "timeout 100 echo in time", "xargs -P1 -n200 -a text -d' ' echo", "xz -T2 -c text",
        "zstd -T2 -c text"),
    [](const auto& test) {
      std::string name = test.param.substr(0, test.param.find(' '));
      std::erase(name, '-');
      return name;
    });

}  // namespace
}  // namespace retread::test
