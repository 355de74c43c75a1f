#include <gmock/gmock.h>

#include <thread>

#include "common/user_error.h"
#include "constraints/file/constraints_file.h"
#include "constraints/file/json_format.h"
#include "constraints/guards/layout.h"
#include "constraints/log/violation_log.h"
#include "tests/constraints/sample_constraints.h"
#include "tests/support/workspace.h"

namespace retread::test {
namespace {

using testing::HasSubstr;

Constraints sample() {
  Constraints constraints =
      constraints_with({trait_shared | trait_reads, any_order | trait_writes | trait_cutpoint, trait_call});
  SiteFacts& read = constraints.sites[site_at(1)];
  read.source = "stats.c:88";
  read.function = "operator\"\"_größe";
  read.executions = 64;
  read.predecessors = read.sources = {site_at(2)};
  constraints.sites[site_at(2)].source = "items.c:140";
  read.rate = 512;
  read.variable = "histogram+8";
  read.anchor = "add_size 01234567 1/1 1s";
  const Region checker{site_at(3), site_at(1), Role::shared, false,
                       -8,         site_at(1), {site_at(3)}, {site_at(7)}};
  const Region writer{.entry = site_at(2), .lasting = true, .access = site_at(2)};
  constraints.add({ViolationKind::hot_fix, true, {checker, writer}, {site_at(3)}, {site_at(2)}},
                  {Standing::proven,
                   Stake::damage,
                   {{site_at(1), site_at(3), site_at(2)}},
                   5,
                   std::chrono::milliseconds(256),
                   "a \"b\""});
  constraints.curve[1] = {2, 1, 1};
  return constraints;
}

std::string replaced(std::string text, const std::string& from, const std::string& to) {
  for (std::size_t at = 0; (at = text.find(from, at)) != std::string::npos; at += to.size()) {
    text.replace(at, from.size(), to);
  }
  return text;
}

std::string complaint_about(const std::string& text) {
  try {
    parse_constraints(text);
  } catch (const UserError& error) {
    return error.what();
  }
  return "accepted";
}

TEST(ConstraintsText, SurvivesARoundTrip) { EXPECT_EQ(parse_constraints(to_json(sample())), sample()); }

TEST(ConstraintsText, SurvivesEditors) {
  const Constraints plain = constraints_with({any_order});
  const std::string text = to_json(plain);
  std::string utf16 = "\xff\xfe";
  for (const char character : text) utf16 += {character, '\0'};
  for (const std::string& variant : {"\xef\xbb\xbf" + text, replaced(text, "\n", "\r\n"), utf16,
                                     replaced(text, "}\n  ]", "}, // ok\n  ]")}) {
    EXPECT_EQ(parse_constraints(variant), plain);
  }
}

TEST(ConstraintsText, IsReadInItsFirstVersion) {
  const Constraints plain = constraints_with({any_order});
  EXPECT_EQ(parse_constraints(replaced(to_json(plain), "\"version\": 3", "\"version\": 1")), plain);
}

TEST(ConstraintsText, SaysWhatIsWrong) {
  const std::string text = to_json(sample());
  EXPECT_THAT(complaint_about(""), HasSubstr("empty"));
  EXPECT_THAT(complaint_about("[1]"), HasSubstr("not a constraints file"));
  EXPECT_THAT(complaint_about(replaced(text, "100,", "100")), HasSubstr("line 5"));
  EXPECT_THAT(complaint_about(replaced(text, "\"/opt", "/opt")), HasSubstr("line 6"));
  EXPECT_THAT(complaint_about(replaced(text, "\"version\": 3", "\"version\": 4")), HasSubstr("version 4"));
  EXPECT_THAT(complaint_about(replaced(text, "100,", "-1,")), HasSubstr("stall_limit_ms"));
  EXPECT_THAT(complaint_about(replaced(text, "predecessors", "preds")),
              HasSubstr("sites[0] has an unknown key"));
  EXPECT_THAT(complaint_about(replaced(text, "cutpoint", "cut")), HasSubstr("is not a trait"));
  EXPECT_THAT(complaint_about(replaced(text, "server+0x3", "client+0x3")), HasSubstr("not listed"));
  EXPECT_THAT(complaint_about(replaced(text, "\"proven", "\"certain")), HasSubstr("guards[0].standing"));
  EXPECT_THAT(complaint_about(replaced(text, "\"exclusive", "\"first")), HasSubstr("mixes the roles"));
  for (std::size_t size = 0; size + 1 < text.size(); ++size) {
    EXPECT_NE(complaint_about(text.substr(0, size)), "accepted") << size;
  }
}

TEST(ConstraintsMerge, DoesNotDependOnOrder) {
  Constraints other = constraints_with({trait_shared | trait_first});
  other.sites[site_at(1)].predecessors = {site_at(1)};
  other.add(sample().guards.begin()->first, {.windows = {{site_at(2), site_at(2), site_at(1)}}});
  other.modules[sample_module].path = "/home/ci/server";
  other.sites[site_at(1)].source = "other.c:1";
  other.curve = {{1, {1, 4, 0}}, {2, {1, 5, 0}}};
  Constraints one_way = sample();
  one_way.merge(other);
  other.merge(sample());
  EXPECT_EQ(one_way, other);
  EXPECT_EQ(one_way.sites[site_at(1)].predecessors.size(), 2);
}

TEST(ConstraintsFile, LosesNothingToConcurrentUpdates) {
  const TempFolder folder;
  constexpr std::uint64_t writers = 8;
  std::vector<std::jthread> threads;
  for (std::uint64_t offset = 1; offset <= writers; ++offset) {
    threads.emplace_back([&folder, offset] {
      Constraints learned = constraints_with({});
      learned.sites[site_at(offset)].traits = any_order;
      extend_constraints_file(folder / "c.json", learned);
    });
  }
  threads.clear();
  EXPECT_EQ(load_constraints(folder / "c.json").sites.size(), writers);
}

TEST(ConstraintsFile, DoesNotOverwriteSomethingElse) {
  const TempFolder folder;
  const std::string path = folder.write("notes.txt", "precious");
  EXPECT_THROW(extend_constraints_file(path, sample()), UserError);
  EXPECT_EQ(contents_of(path), "precious");
}

TEST(ConstraintsFile, KeepsOnlyTheLargerOfTwoGuardsUnlessTheSmallerIsProven) {
  const TempFolder folder;
  const auto learn = [&folder](std::set<Site> closers, Standing standing) {
    Constraints learned = constraints_with({});
    learned.add({.regions = {{.entry = site_at(1), .access = site_at(1), .closers = std::move(closers)}}},
                {standing});
    return extend_constraints_file(folder / "c.json", learned).guards.size();
  };
  learn({site_at(2)}, Standing::presumed);
  EXPECT_EQ(learn({site_at(2), site_at(3)}, Standing::proven), 1);
  EXPECT_EQ(learn({site_at(2), site_at(3), site_at(4)}, Standing::presumed), 2);
}

TEST(Census, CountsEachGuardAndItsWindowsOnce) {
  Constraints constraints =
      constraints_with({any_order, any_order, any_order, any_order, any_order, any_order});
  const auto add = [&](std::uint64_t site, Standing standing, Stake stake, std::uint64_t rate) {
    constraints.sites[site_at(site)].rate = rate;
    constraints.add({.regions = {{.entry = site_at(site), .access = site_at(site)}}},
                    {standing, stake, {}, site});
  };
  add(1, Standing::proven, Stake::split, 1U << 30U);
  add(2, Standing::presumed, Stake::split, 1U << 30U);
  add(3, Standing::presumed, Stake::split, 8);
  add(4, Standing::tested, Stake::damage, 8);
  add(5, Standing::tested, Stake::split, 8);
  add(6, Standing::allowed, Stake::damage, 8);
  const Census census(place_guards(constraints, {}), constraints);
  EXPECT_EQ(census.describe(),
            "guards       1 proven and 2 presumed in force; 1 tested, 1 allowed\n"
            "dropped      1 before the start, 0 for their probes, 0 for their stalls\n"
            "windows      8 of 10 guarded (80%)\n");
  EXPECT_EQ(census.protected_sites, 3);
  EXPECT_EQ(census.unprotected_sites, 1);
}

TEST(ConstraintsText, OfVersion2BecomesGuards) {
  const Constraints read = parse_constraints(R"({"format": "retread-constraints", "version": 2,
    "modules": [{"name": "s", "path": "/s", "build_id": "abcd", "contents_hash": "1", "program": true}],
    "sites": [
      {"site": "s+0x1", "traits": ["reads", "shared", "first", "leads", "continues"], "twins": ["s+0x9"],
       "ahead": [{"site": "s+0x2", "distance": 0, "certain": true}]},
      {"site": "s+0x2", "traits": ["writes", "shared"], "predecessors": ["s+0x1"], "follows": ["s+0x1"]},
      {"site": "s+0x3", "traits": ["cutpoint"]}, {"site": "s+0x4", "traits": ["writes"]}, {"site": "s+0x5", "traits": ["reads"]}],
    "rules": [{"origin": "hot-fix", "kind": "order", "distance": 8, "stall_limit_ms": 256,
               "first": {"from": "s+0x4", "to": "s+0x4", "access": "s+0x4"}, "second": {"from": "s+0x5", "access": "s+0x5"}}]})");
  const auto region = [](std::uint64_t entry, std::uint64_t access, Role role, std::int64_t offset = 0) {
    return Region{.entry = site_at(entry), .role = role, .offset = offset, .access = site_at(access)};
  };
  using enum Role;
  const Guard lifetx{ViolationKind::lifetx,
                     false,
                     {region(1, 1, exclusive), region(9, 1, exclusive), region(2, 2, exclusive)},
                     {site_at(3)},
                     {site_at(2)}};
  const Guard order{ViolationKind::premature,
                    false,
                    {region(1, 1, first), region(9, 1, first), region(2, 2, second)},
                    {},
                    {site_at(1), site_at(2), site_at(9)}};
  const Guard hot_fix{ViolationKind::hot_fix,
                      true,
                      {region(4, 4, first), region(5, 5, second, 8)},
                      {},
                      {site_at(4), site_at(5)}};
  ASSERT_THAT(read.guards,
              testing::ElementsAre(testing::Key(lifetx), testing::Key(order), testing::Key(hot_fix)));
  EXPECT_EQ(read.guards.at(hot_fix).standing, Standing::proven);
  EXPECT_EQ(read.guards.at(hot_fix).stall_limit.count(), 256);
  EXPECT_EQ(parse_constraints(to_json(read)), read);
}

TEST(ViolationLogFile, NamesBothLinesAndDoesNotFlood) {
  const TempFolder folder;
  const std::string path = folder.write("log", "earlier\n");
  const Constraints constraints = sample();
  ViolationLog log(path, [&constraints](const Violation&) {
    return LogEntry{.site = LoggedPlace::of(site_at(2), constraints),
                    .other = LoggedPlace::of(site_at(1), constraints)};
  });
  for (int round = 0; round < 5000; ++round) log.add({.region = RegionId{1}}, 77);
  log.flush();
  const std::string text = contents_of(path);
  EXPECT_THAT(text, testing::StartsWith("earlier\n"));
  EXPECT_EQ(std::ranges::count(text, '\n'), 1 + 5);
  EXPECT_THAT(text,
              testing::ContainsRegex(R"("outcome": "stalled".*"count": 5000.*items.c:140.*stats.c:88)"));
}

}  // namespace
}  // namespace retread::test
