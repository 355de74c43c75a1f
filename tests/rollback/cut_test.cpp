#include "constraints/rollback/cut.h"
#include "replayer/in_process/replay_part.h"

#include <gmock/gmock.h>
#include <sys/syscall.h>

#include <list>

namespace retread::test {
namespace {

using testing::ElementsAre;

constexpr std::uint64_t mutex = 0x5000;
constexpr std::uint64_t other_object = 0x6000;
constexpr LoggedEvent takes{event_kind_of(SyncOp::mutex_lock), 0, mutex};
constexpr LoggedEvent releases{event_kind_of(SyncOp::mutex_unlock), 0, mutex};
constexpr LoggedEvent replies{EventKind::syscall, 0, SYS_write, 1};
constexpr LoggedEvent sleeps{EventKind::syscall, 0, SYS_nanosleep};
constexpr LoggedEvent counts{EventKind::atomic, 0, other_object};
constexpr LoggedEvent waits{EventKind::sync_entry, 0, other_object};

// The events of threads 1 and 2, in the order of time.
using Trace = std::vector<std::pair<unsigned, LoggedEvent>>;

Cut cut_of(const Trace& trace, Closure closure, ThreadId failed, CutRequest request = {}) {
  std::list<std::array<std::uint8_t, page_size>> chunks;
  std::vector<Chunk> index;
  for (const unsigned thread : {1U, 2U}) {
    std::uint8_t* out = chunks.emplace_back().data();
    ChunkCodec codec;
    for (std::uint64_t time = 0; auto [actor, event] : trace) {
      event.time = time += 10;
      if (actor == thread) out = codec.encode(out, event);
    }
    index.push_back({0, ThreadId{thread}, chunks.back()});
  }
  request.stack_cache_lock = 0x9000;
  request.failed_thread = failed;
  request.cause_is_recent = true;
  return find_cut(index, closure, request);
}

std::vector<std::uint64_t> kept_of(const Trace& trace, Closure closure = Closure::loose,
                                   ThreadId failed = ThreadId::none) {
  const Cut cut = cut_of(trace, closure, failed);
  return {cut.kept.at(0).count, cut.kept.at(1).count};
}

TEST(Cut, LiesAfterEachThreadsLastVisibleEffect) {
  EXPECT_THAT(kept_of({{1, replies}, {1, sleeps}, {2, sleeps}, {2, replies}, {2, counts}}),
              ElementsAre(1, 2));
}

TEST(Cut, DropsACriticalSectionBeforeAKeptOneOnlyWhenLoose) {
  const Trace trace{{1, takes}, {1, releases}, {2, takes}, {2, releases}, {2, replies}};
  EXPECT_THAT(kept_of(trace), ElementsAre(0, 3));
  EXPECT_THAT(kept_of(trace, Closure::strict), ElementsAre(2, 3));
}

TEST(Cut, CanKeepAllThatIsOlderThanOneThreadsLastEffect) {
  EXPECT_THAT(kept_of({{1, takes}, {1, releases}, {2, replies}, {1, takes}}, Closure::loose, ThreadId{2}),
              ElementsAre(2, 1));
}

TEST(Cut, ReplaysTheCodeThatAThreadRanBeforeItBlockedLongAgo) {
  const Trace trace{{1, sleeps}, {1, {EventKind::syscall_entry, 0, SYS_read}}, {2, replies}};
  EXPECT_EQ(cut_of(trace, Closure::strict, ThreadId{2}).kept.at(0), (KeptEvents{ThreadId{1}, 1, true}));
  EXPECT_EQ(cut_of(trace, Closure::by_time, ThreadId::none).kept.at(0), (KeptEvents{ThreadId{1}, 1, true}));
  EXPECT_EQ(cut_of(trace, Closure::strict, ThreadId::none).kept.at(0), (KeptEvents{ThreadId{1}, 0, false}));
}

TEST(Cut, ReleasesAMutexThatAWaiterTookBeforeTheCheckpoint) {
  constexpr LoggedEvent wakes{event_kind_of(SyncOp::cond_wait), 0, other_object};
  EXPECT_THAT(kept_of({{1, wakes}, {1, replies}, {1, waits}, {2, takes}, {2, replies}}), ElementsAre(3, 2));
}

TEST(Cut, KeepsWhatOtherProcessesMayHaveSeen) {
  const Trace trace{{1, counts}, {1, takes}, {2, {EventKind::syscall, 0, SYS_exit}}};
  const Cut cut = cut_of(trace, Closure::loose, ThreadId::none,
                         {.keeps_exits = true, .shared_memory = {{other_object, other_object + 8}}});
  EXPECT_EQ(cut.kept.at(0).count, 1U);
  EXPECT_EQ(cut.kept.at(1).count, 1U);
  EXPECT_THAT(kept_of(trace), ElementsAre(0, 0));
}

TEST(Cut, DropsLastWordsOnlyFromTheEndOfStderr) {
  Payload to_stderr;
  const LoggedEvent says{EventKind::syscall, 0, SYS_write, 1, to_stderr.add({ItemKind::output, 1}).bytes()};
  const auto dropped = [](const Trace& trace, std::uint64_t from) {
    return cut_of(trace, Closure::loose, ThreadId{1}, {.last_words_from = from}).dropped_writes;
  };
  EXPECT_EQ(dropped({{1, says}, {1, says}, {2, says}}, 20), 2U);
  EXPECT_EQ(dropped({{1, says}, {2, says}, {2, replies}}, 0), 0U);
  EXPECT_EQ(dropped({{1, says}, {1, replies}}, 0), 0U);
}

TEST(Cut, KeepsTheAtomicsThatAKeptOneFollows) {
  EXPECT_THAT(kept_of({{1, counts}, {2, counts}, {1, counts}, {2, replies}}), ElementsAre(1, 2));
}

TEST(Cut, NeverLeavesAMutexHeldThatAnotherThreadTakesLater) {
  EXPECT_THAT(kept_of({{1, takes}, {1, replies}, {1, releases}, {1, sleeps}, {2, takes}, {2, replies}}),
              ElementsAre(3, 2));
  EXPECT_THAT(kept_of({{1, takes}, {1, replies}, {1, waits}, {2, takes}, {2, replies}}), ElementsAre(3, 2));
}

}  // namespace
}  // namespace retread::test
