#include <gtest/gtest.h>
#include <rapidcheck.h>

#include <cstring>

#include "recorder/in_process/log_reader.h"

namespace retread::test {
namespace {

using ByteList = std::vector<std::uint8_t>;
using Fields = std::tuple<std::uint64_t, std::uint64_t, std::int64_t, ByteList>;

ByteList chunk_of(const std::vector<Fields>& events, ThreadId thread) {
  std::size_t size = sizeof(ChunkHeader) + 1;
  for (const Fields& event : events) size += ChunkCodec::longest_head + std::get<ByteList>(event).size();
  ByteList chunk(round_up(size, page_size));
  const ChunkHeader header{ChunkHeader::events_magic, chunk.size(), 0, thread};
  std::memcpy(chunk.data(), &header, sizeof header);
  ChunkCodec codec;
  std::uint8_t* out = chunk.data() + sizeof header;
  for (const auto& [time, object, value, payload] : events) {
    out = codec.encode(out, {EventKind::syscall, time, object, value, payload});
  }
  return chunk;
}

std::vector<Fields> events_in(Bytes file, ThreadId thread) {
  const std::vector<Chunk> index = index_chunks(file);
  LogReader reader(chunks_of(index, 0, thread));
  std::vector<Fields> events;
  for (LoggedEvent event; reader.next(event);) {
    events.emplace_back(event.time, event.object, event.value,
                        ByteList(event.payload.begin(), event.payload.end()));
  }
  return events;
}

TEST(EventsFile, GivesBackEachThreadsEventsAcrossChunksAndHoles) {
  EXPECT_TRUE(rc::check(
      [](std::vector<Fields> first, const std::vector<Fields>& second, const std::vector<Fields>& other) {
        ByteList file;
        for (const ByteList& part : {chunk_of(first, ThreadId::main), ByteList(page_size),
                                     chunk_of(other, ThreadId{2}), chunk_of(second, ThreadId::main)}) {
          file.insert(file.end(), part.begin(), part.end());
        }
        first.insert(first.end(), second.begin(), second.end());
        return events_in(file, ThreadId::main) == first && events_in(file, ThreadId{2}) == other;
      }));
}

TEST(EventsFile, SpendsAByteOnEverySevenBitsOfANumber) {
  for (unsigned bits = 1; bits <= 64; ++bits) {
    const std::uint64_t least = std::uint64_t{1} << (bits - 1);
    for (const std::uint64_t number : {least, least | (least - 1)}) {
      std::array<std::uint8_t, longest_varint> bytes{};
      Bytes written(bytes.data(), put_varint(bytes.data(), number));
      EXPECT_EQ(written.size(), (bits + 6) / 7) << number;
      std::uint64_t read = 0;
      EXPECT_TRUE(take_varint(written, read) && written.empty()) << number;
      EXPECT_EQ(read, number);
    }
  }
}

TEST(EventsFile, SpendsOneByteOnEachOfARapidSeries) {
  const std::array<LoggedEvent, 3> events{{{event_kind_of(SyncOp::mutex_lock), 900, 0x5000},
                                           {event_kind_of(SyncOp::mutex_unlock), 901, 0x5000},
                                           {event_kind_of(SyncOp::mutex_lock), 902, 0x5000}}};
  ByteList bytes(page_size);
  ChunkCodec writer;
  std::uint8_t* const second = writer.encode(bytes.data(), events[0]);
  EXPECT_EQ(writer.encode(writer.encode(second, events[1]), events[2]) - second, 2);
  ChunkCodec reader;
  Bytes rest = bytes;
  for (const LoggedEvent& written : events) {
    LoggedEvent read;
    ASSERT_TRUE(reader.decode(rest, read));
    EXPECT_EQ(std::tie(read.kind, read.time, read.object, read.value),
              std::tie(written.kind, written.time, written.object, written.value));
  }
}

TEST(EventsFile, CutAnywhereGivesOnlyWholeEvents) {
  const std::vector<Fields> events{
      {5, 0x7fff'0000, -1, {1, 2, 3}}, {UINT64_MAX, 0, INT64_MIN, {}}, {7, 1, 300, {0}}};
  const ByteList file = chunk_of(events, ThreadId::main);
  std::size_t most = 0;
  for (std::size_t size = 0; size <= file.size(); ++size) {
    const std::vector<Fields> read = events_in(Bytes(file).first(size), ThreadId::main);
    ASSERT_LE(read.size(), events.size());
    ASSERT_TRUE(std::equal(read.begin(), read.end(), events.begin())) << "cut at " << size;
    most = std::max(most, read.size());
  }
  EXPECT_EQ(most, events.size());
}

}  // namespace
}  // namespace retread::test
