#include "recorder/recording/manifest.h"

#include <gtest/gtest.h>
#include <rapidcheck.h>

#include "common/user_error.h"
#include "recorder/recording/checksum.h"

namespace retread {
namespace {

Manifest sample() {
  Manifest manifest;
  manifest.path = "/usr/bin/sort";
  manifest.arguments = {"sort", "caf\xe9"};
  manifest.environment = {"LANG=C"};
  manifest.working_folder = "/srv";
  manifest.stack_limit = UINT64_MAX;
  manifest.started = std::chrono::sys_seconds(std::chrono::seconds(1'700'000'000));
  manifest.modules = {{"/usr/bin/sort", "3fa1", UINT64_MAX, true}, {"/gone.so", "9c02", std::nullopt, false}};
  manifest.warnings = {"a warning"};
  manifest.ending = {.signal = 11, .duration = std::chrono::seconds(2), .recording_stopped = true};
  manifest.seal = {.processes = 2, .events_size = 4096, .events_checksum = 1};
  return manifest;
}

// Whether `text` is refused, or else means what the sample does.
bool is_never_misread(const std::string& text) {
  try {
    return parse_manifest(text) == sample();
  } catch (const UserError&) {
    return true;
  }
}

TEST(Manifest, KeepsAnyBytesAndNumbers) {
  EXPECT_TRUE(
      rc::check([](const std::vector<std::string>& words, const std::string& path, std::uint64_t number) {
        Manifest manifest = sample();
        manifest.arguments = manifest.environment = manifest.warnings = words;
        manifest.path = manifest.working_folder = manifest.modules[0].path = path;
        manifest.stack_limit = manifest.seal->events_size = manifest.seal->events_checksum = number;
        return parse_manifest(to_json(manifest)) == manifest;
      }));
}

TEST(Manifest, IsNeverMisreadWhenCutOrWhenABitFlips) {
  const std::string text = to_json(sample());
  for (std::size_t at = 0; at < text.size(); ++at) {
    EXPECT_TRUE(is_never_misread(text.substr(0, at))) << "cut at " << at;
    for (unsigned bit = 0; bit < 8; ++bit) {
      std::string flipped = text;
      flipped[at] = static_cast<char>(flipped[at] ^ (1U << bit));
      EXPECT_TRUE(is_never_misread(flipped)) << flipped;
    }
  }
}

TEST(Manifest, SurvivesAWindowsEditor) {
  std::string text = "\xef\xbb\xbf";
  for (const char character : to_json(sample()))
    text += character == '\n' ? "\r\n" : std::string(1, character);
  EXPECT_EQ(parse_manifest(text), sample());
}

TEST(Manifest, RefusesDeepNesting) { EXPECT_THROW(parse_manifest(std::string(1'000'000, '[')), UserError); }

std::uint64_t checksum_of_bytes(std::span<const std::uint8_t> bytes) {
  const File file = memory_file("events");
  write_all(file, {reinterpret_cast<const char*>(bytes.data()), bytes.size()}, "events");
  return events_checksum(file, bytes.size());
}

TEST(EventsChecksum, CoversEveryPieceInItsPlace) {
  constexpr std::size_t piece = 8U << 20U;
  std::vector<std::uint8_t> events(2 * piece + 1);
  std::set<std::uint64_t> sums{checksum_of_bytes(events)};
  for (const std::size_t at : {std::size_t{0}, piece - 1, piece, 2 * piece}) {
    events[at] = 1;
    EXPECT_TRUE(sums.insert(checksum_of_bytes(events)).second) << at;
    events[at] = 0;
  }
}

}  // namespace
}  // namespace retread
