// Properties of the constraints file and the log, on generated contents.
#include <gtest/gtest.h>
#include <rapidcheck.h>

#include "common/messages.h"
#include "constraints/file/json_format.h"
#include "constraints/log/log_entry.h"
#include "tests/constraints/sample_constraints.h"
#include "tests/support/workspace.h"

namespace retread::test {
namespace {

std::string any_text() {
  const auto piece = rc::gen::element<std::string>("a", "::", " ", "\"", "\\", "\n", "\r", "\t", "//", "/*",
                                                   "\x01", "\u00f6", "\u2028", "\U0001f9f5");
  std::string text;
  for (const std::string& next : *rc::gen::scale(0.1, rc::gen::container<std::vector<std::string>>(piece)))
    text += next;
  // Both files hold control characters spelled out.
  return printable(text);
}

int any_below(int limit) { return *rc::gen::resize(100, rc::gen::inRange(0, limit)); }

// From so few that two files have some in common.
Site any_site() { return site_at(1 + any_below(8)); }

SiteFacts any_facts() {
  SiteFacts facts;
  for (std::string* text : {&facts.source, &facts.function, &facts.variable, &facts.declared, &facts.anchor})
    *text = any_text();
  facts.traits = any_below(trait_continues);
  facts.size = any_below(longest_tracked_access + 1);
  facts.executions = std::uint64_t{1} << any_below(40);
  facts.rate = std::uint64_t{1} << any_below(40);
  for (const auto set : site_sets) {
    for (int count = any_below(3); count > 0; --count) (facts.*set).insert(any_site());
  }
  return facts;
}

Constraints any_constraints() {
  Constraints constraints = constraints_with({any_order});
  for (int count = any_below(6); count > 0; --count) constraints.merge(any_site(), any_facts());
  for (int count = any_below(3); count > 0; --count) {
    const Region region{
        .entry = site_at(1 + any_below(2)), .role = static_cast<Role>(any_below(2)), .access = site_at(1)};
    constraints.add({.regions = {region}}, {static_cast<Standing>(any_below(4)),
                                            static_cast<Stake>(any_below(4)),
                                            {{any_site(), any_site(), any_site()}},
                                            1U + any_below(9),
                                            {},
                                            any_text(),
                                            static_cast<std::uint32_t>(any_below(101)),
                                            {any_site()}});
  }
  for (int run = any_below(3); run > 0; --run)
    constraints.curve[run] = {.shared_sites = std::size_t(any_below(99))};
  return constraints;
}

Constraints merged(Constraints one, const Constraints& other) {
  one.merge(other);
  return one;
}

TEST(AnyConstraints, AreReadAsTheyWereWritten) {
  EXPECT_TRUE(rc::check([] {
    const Constraints constraints = any_constraints();
    RC_LOG() << to_json(constraints);
    RC_ASSERT(parse_constraints(to_json(constraints)) == constraints);
  }));
}

TEST(AnyConstraints, MergeTheSameInAnyOrderAndGrouping) {
  EXPECT_TRUE(rc::check([] {
    const std::array files{any_constraints(), any_constraints(), any_constraints()};
    const Constraints all = merged(merged(files[0], files[1]), files[2]);
    RC_ASSERT(to_json(merged(merged(files[2], files[1]), files[0])) == to_json(all));
    RC_ASSERT(to_json(merged(files[1], merged(files[0], files[2]))) == to_json(all));
    RC_ASSERT(to_json(merged(all, files[1])) == to_json(all));
  }));
}

TEST(AnyLogEntry, IsReadAsItWasWritten) {
  const TempFolder folder;
  EXPECT_TRUE(rc::check([&folder] {
    const auto any_place = [] {
      return LoggedPlace{
          .site = "server+0x12", .source = any_text(), .path = any_text(), .function = any_text()};
    };
    const LogEntry entry{.time = "2026-03-01T12:00:00Z",
                         .host = any_text(),
                         .run = any_text(),
                         .outcome = static_cast<retread::Outcome>(any_below(outcome_names.size())),
                         .kind = static_cast<ViolationKind>(any_below(violation_kind_names.size())),
                         .count = 1U + *rc::gen::arbitrary<std::uint16_t>(),
                         .stall_ms = any_below(1000) / 4.0,
                         .site = any_place(),
                         .other = any_place(),
                         .backtrace = {any_place(), any_place()}};
    std::vector<LogEntry> read;
    read_log(folder.write("log", to_json(entry) + "\n"),
             [&read](const LogEntry& one) { read.push_back(one); });
    RC_ASSERT(read.size() == 1U);
    RC_ASSERT(to_json(read[0]) == to_json(entry));
  }));
}

}  // namespace
}  // namespace retread::test
