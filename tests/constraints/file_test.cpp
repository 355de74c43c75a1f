#include <gmock/gmock.h>

#include <thread>

#include "common/user_error.h"
#include "constraints/file/constraints_file.h"
#include "constraints/file/json_format.h"
#include "constraints/file/planner.h"
#include "constraints/file/violation_log.h"
#include "tests/constraints/sample_constraints.h"
#include "tests/support/workspace.h"

namespace retread::test {
namespace {

using testing::HasSubstr;

Constraints sample() {
  Constraints constraints = constraints_with({trait_shared | trait_reads | trait_continues,
                                              any_order | trait_writes | trait_cutpoint, trait_wrapper});
  SiteFacts& read = constraints.sites[site_at(1)];
  read.source = "stats.c:88";
  read.function = "operator\"\"_größe";
  read.executions = 64;
  read.predecessors = read.sources = {site_at(2)};
  read.ahead[{site_at(2), -8}] = true;
  constraints.sites[site_at(2)].source = "items.c:140";
  constraints.sites[site_at(3)].frame = {FrameRule::Base::bp, 16, -16};
  read.rate = 512;
  read.variable = "histogram+8";
  read.anchor = "add_size 01234567 1/1 1s";
  read.allowed = {site_at(2)};
  read.twins = {site_at(9)};
  constraints.rules.insert(
      {.kind = RuleKind::order,
       .regions = {{{site_at(2), site_at(2), site_at(2)}, {site_at(1), std::nullopt, site_at(1)}}},
       .distance = -8,
       .stall_limit = std::chrono::milliseconds(256)});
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
  EXPECT_EQ(parse_constraints(replaced(to_json(plain), "\"version\": 2", "\"version\": 1")), plain);
}

TEST(ConstraintsText, SaysWhatIsWrong) {
  const std::string text = to_json(sample());
  EXPECT_THAT(complaint_about(""), HasSubstr("empty"));
  EXPECT_THAT(complaint_about("[1]"), HasSubstr("not a constraints file"));
  EXPECT_THAT(complaint_about(replaced(text, "100,", "100")), HasSubstr("line 5"));
  EXPECT_THAT(complaint_about(replaced(text, "\"/opt", "/opt")), HasSubstr("line 6"));
  EXPECT_THAT(complaint_about(replaced(text, "\"version\": 2", "\"version\": 3")), HasSubstr("version 3"));
  EXPECT_THAT(complaint_about(replaced(text, "100,", "-1,")), HasSubstr("stall_limit_ms"));
  EXPECT_THAT(complaint_about(replaced(text, "predecessors", "preds")),
              HasSubstr("sites[0] has an unknown key"));
  EXPECT_THAT(complaint_about(replaced(text, "cutpoint", "cut")), HasSubstr("is not a trait"));
  EXPECT_THAT(complaint_about(replaced(text, "server+0x3", "client+0x3")), HasSubstr("not listed"));
  for (std::size_t size = 0; size + 1 < text.size(); ++size) {
    EXPECT_NE(complaint_about(text.substr(0, size)), "accepted") << size;
  }
}

TEST(ConstraintsMerge, DoesNotDependOnOrder) {
  Constraints other = constraints_with({trait_shared | trait_first});
  other.sites[site_at(1)].predecessors = {site_at(1)};
  other.sites[site_at(1)].ahead = {{{site_at(2), -8}, false}, {{site_at(2), 24}, true}};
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

TEST(Planner, LeavesBulkSitesOutAndDropsTheRulesThatNeedThem) {
  Constraints constraints =
      constraints_with({trait_shared | trait_reads, any_order | trait_writes | trait_bulk,
                        any_order | trait_bulk | trait_racy});
  constraints.sites[site_at(1)].predecessors = constraints.sites[site_at(1)].sources = {site_at(2)};
  const PlanImage image(constraints);
  ASSERT_EQ(image.probes().size(), 2);
  EXPECT_EQ(image.probes()[0].site, site_at(1));
  EXPECT_EQ(image.probes()[1].site, site_at(3));
  EXPECT_FALSE(image.plan().has(SiteId{1}, trait_keeps_pset));
  EXPECT_TRUE(image.plan().has(SiteId{1}, trait_leads));
}

TEST(Planner, SpendsItsBudgetOnRareSitesAndOnRaces) {
  Constraints constraints = constraints_with({any_order, any_order, any_order | trait_racy});
  const std::uint64_t affordable = Overhead().probes_per_second();
  constraints.sites[site_at(1)].rate = affordable / 100;
  constraints.sites[site_at(2)].rate = affordable / 2;
  constraints.sites[site_at(3)].rate = affordable * 3 / 4;
  EXPECT_THAT(PlanImage(constraints).choice().accesses, testing::ElementsAre(site_at(1), site_at(3)));
  EXPECT_THAT(PlanImage(constraints, {.overhead = {1}}).choice().accesses, testing::ElementsAre(site_at(1)));
  EXPECT_EQ(PlanImage(constraints, {.overhead = {10}}).choice().accesses.size(), 3);
}

TEST(Planner, LetsATwinStandForItsSiteUntilItHasFactsOfItsOwn) {
  Constraints constraints = sample();
  EXPECT_EQ(PlanImage(constraints).plan().find(site_at(9)), SiteId{1});
  constraints.sites[site_at(9)].traits = any_order;
  EXPECT_EQ(PlanImage(constraints).plan().find(site_at(9)), SiteId{4});
}

TEST(Planner, EndsNoLifeTxAtTheTwinOfASiteThatSharesNothing) {
  Constraints constraints = constraints_with({any_order, trait_reads | trait_yieldpoint});
  constraints.sites[site_at(2)].twins = {site_at(9)};
  EXPECT_EQ(PlanImage(constraints).plan().find(site_at(9)), SiteId::unknown);
}

TEST(Planner, KeepsAReloadedPlanToTheProbesThatAreThere) {
  Constraints constraints = constraints_with({any_order | trait_writes, trait_writes});
  const PlanImage first(constraints);
  constraints.sites[site_at(2)].traits |= any_order;
  constraints.sites[site_at(0)].traits = any_order;
  const PlanImage second(constraints, {}, &first);
  EXPECT_THAT(second.choice().accesses, testing::ElementsAre(site_at(1)));
  EXPECT_EQ(second.plan().find(site_at(1)), first.plan().find(site_at(1)));
}

TEST(ViolationLogFile, NamesBothLinesAndDoesNotFlood) {
  const TempFolder folder;
  const std::string path = folder.write("log", "earlier\n");
  const Constraints constraints = sample();
  const PlanImage image(constraints);
  ViolationLog log(path, constraints, image.plan());
  for (int round = 0; round < 5000; ++round) log.add({.site = SiteId{2}, .other = SiteId{1}}, 77);
  log.flush();
  const std::string text = contents_of(path);
  EXPECT_THAT(text, testing::StartsWith("earlier\n"));
  EXPECT_EQ(std::ranges::count(text, '\n'), 1 + 5);
  EXPECT_THAT(text,
              testing::ContainsRegex(R"("outcome": "stalled".*"count": 5000.*items.c:140.*stats.c:88)"));
}

}  // namespace
}  // namespace retread::test
