// Debian's servers and threaded tools, recorded under load and replayed with no client.
#include <gmock/gmock.h>

#include <csignal>
#include <filesystem>

#include "tests/replay/round_trip.h"
#include "tests/support/loopback.h"

namespace retread::test {
namespace {

using CommandFor = Words (*)(const std::string& port);

void check_server(CommandFor server, CommandFor client, const std::string& sign_of_load) {
  for (int attempt = 0; attempt < repetitions(1, 10); ++attempt) {
    const TempFolder folder;
    const std::string port = free_port();
    Process recorder(Words{retread_path(), "record", "-o", "r", "--"} + server(port),
                     {.folder = folder.path()});
    ASSERT_TRUE(wait_for_port(port));
    const Outcome load = run(client(port));
    ASSERT_THAT(load.out, testing::HasSubstr(sign_of_load)) << load;
    kill(recorder.id(), SIGTERM);
    const Outcome recorded = recorder.wait();
    ASSERT_EQ(recorded.status, 0) << recorded;
    const Outcome replayed = run_retread({"replay", folder / "r"}, {.timeout = std::chrono::minutes(10)});
    ASSERT_EQ(replayed.status, 0) << replayed;
    ASSERT_EQ(replayed.out, recorded.out);
    ASSERT_EQ(without_notes_on_searching(replayed.err), recorded.err);
    ASSERT_THAT(recorded.err, testing::Not(testing::HasSubstr("retread")));
  }
}

void check_tool(const Words& command, const RunOptions& options = {}) {
  for (int attempt = 0; attempt < repetitions(2, 10); ++attempt) {
    const RoundTrip trip(command, options);
    ASSERT_TRUE(trip.ran_quietly());
    ASSERT_NE(trip.recorded().out, "");
    ASSERT_TRUE(trip.replays()) << "in attempt " << attempt;
  }
}

TEST(Service, Memcached) {
  check_server(
      [](const std::string& port) {
        return Words{"memcached", "-u", "root", "-t", "4", "-l", "127.0.0.1", "-p", port};
      },
      [](const std::string& port) {
        return Words{"memcaslap", "-s", "127.0.0.1:" + port, "-T", "2", "-c", "16", "-x", "40000",
                     "-v",        "0.2"};
      },
      "verify_failed: 0");
}

TEST(Service, RedisWithIoThreads) {
  check_server(
      [](const std::string& port) {
        return Words{"redis-server",          "--bind", "127.0.0.1", "--port", port, "--io-threads", "4",
                     "--io-threads-do-reads", "yes"};
      },
      [](const std::string& port) {
        return Words{"redis-benchmark", "-p", port, "-n", "1500", "-c", "30", "-t", "set,get,lpush", "--csv"};
      },
      "LPUSH");
}

TEST(Service, ThreadedPython) {
  check_tool({"/usr/bin/python3", source_path("tests/replay/programs/threads.py")});
}

TEST(Service, GitGrepWithThreads) {
  const TempFolder folder;
  std::filesystem::copy(source_path("runtime"), folder / "runtime", std::filesystem::copy_options::recursive);
  ASSERT_EQ(run({"sh", "-c", "git init -q && git add ."}, {.folder = folder.path()}).status, 0);
  check_tool({"git", "grep", "--threads", "4", "--cached", "-n", "thread"}, {.folder = folder.path()});
}

TEST(Service, OpenMp) { check_tool({test_program("open_mp")}); }

}  // namespace
}  // namespace retread::test
