// The choosers and the systematic search, on a model in which each thread is a list of writes.
#include <gmock/gmock.h>

#include "explorer/in_process/choosers/active.h"
#include "explorer/in_process/choosers/forcing.h"
#include "explorer/in_process/choosers/pct.h"
#include "explorer/in_process/choosers/scripted.h"
#include "explorer/in_process/choosers/speeds.h"
#include "explorer/in_process/choosers/uniform_walk.h"
#include "explorer/iroots/matching.h"
#include "explorer/search/search.h"
#include "tests/explore/typed_run.h"

namespace retread::explorer {
namespace {

struct Played {
  std::string order;  // the sites
  TypedRun run;
  Trace trace;
};

// A thread is typed as pairs of a site and a location.
Played play(Chooser& chooser, const std::vector<std::string>& threads) {
  std::vector<Actor> actors(threads.size());
  std::vector<Actor*> options;
  const auto advance = [&](Actor& actor) {
    const std::string_view left =
        std::string_view(threads[number_of(actor.name.thread) - 1]).substr(2 * actor.points);
    actor.operation =
        left.empty()
            ? Operation{}
            : Operation{Operation::Kind::write, {}, site_named(left[0]), {}, static_cast<Address>(left[1])};
    return !left.empty();
  };
  for (Actor& actor : actors) {
    options.push_back(&actor);
    actor.name.thread = ThreadId{static_cast<std::uint32_t>(options.size())};
    advance(actor);
    chooser.created(actor);
  }
  Played played;
  Actor* last = options[0];
  for (Occasion occasion = Occasion::blocked; !options.empty();) {
    const auto count = static_cast<std::uint32_t>(options.size());
    const auto chosen =
        static_cast<std::uint32_t>(chooser.choose({options, *last, occasion, false, played.order.size()}));
    played.trace.decisions.push_back({last->name, last->operation, last->points, occasion,
                                      options[chosen]->name.thread, chosen, count, count});
    std::rotate(options.begin(), options.begin() + chosen, options.begin() + chosen + 1);
    last = options[0];
    const Operation done = last->operation;
    played.order += static_cast<char>(done.site);
    played.run.in(number_of(last->name.thread)).write(played.order.back(), static_cast<char>(done.address));
    chooser.performed(
        *last, {{last->name, EventType::write, done.site, done.address, ++last->points}, {}, done.address});
    occasion = advance(*last) ? Occasion::point : Occasion::ended;
    if (occasion == Occasion::ended) options.erase(options.begin());
  }
  return played;
}

TEST(ActiveScheduler, ExposesEachTestedIdiomUnderBothComplementarySchedules) {
  for (std::uint8_t number = 1; number <= tested_idioms; ++number) {
    IRoot iroot{number};
    // The third thread would spoil any dependence that it came into.
    std::vector<std::string> threads{"pzqz", "rzsz", "txuy"};
    for (std::size_t index = 0; index < iroot.description().size; ++index) {
      const Role role = iroot.description().roles()[index];
      iroot.sites[index] = site_named(static_cast<char>('A' + index));
      threads[role.thread] +=
          {static_cast<char>('A' + index), static_cast<char>('x' + role.location), 'o', 'w'};
    }
    for (const bool youngest_first : {false, true}) {
      ActiveScheduler scheduler(0, iroot, default_window, youngest_first);
      const Played played = play(scheduler, threads);
      EXPECT_TRUE(scheduler.exposed()) << +number << played.order;
      EXPECT_TRUE(observe_iroots(played.run.profile(), default_window).contains(iroot))
          << +number << played.order;
    }
  }
}

TEST(ActiveScheduler, GivesUpBeyondTheWindowOrAfterALocalAccess) {
  const IRoot iroot{2, {site_named('A'), site_named('B'), site_named('C')}};
  const auto exposes = [&](const std::string& local, std::uint64_t window) {
    ActiveScheduler scheduler(0, iroot, window, false);
    play(scheduler, {local, "Bx"});
    return scheduler.exposed();
  };
  EXPECT_TRUE(exposes("AxoyoyCx", 3));
  EXPECT_FALSE(exposes("AxoyoyCx", 2));
  EXPECT_FALSE(exposes("AxoxCx", 3));
}

TEST(Forcing, KeepsTheOrderOfItsGuideThoughALoopIsShorter) {
  std::vector<RunEvent> guide;
  for (const char site : std::string_view("BaaacBdC")) {
    const ThreadId thread{site < 'a' ? 2U : 1U};
    guide.push_back({{0, thread}, EventType::write, site_named(site)});
  }
  ForcingChooser chooser({}, guide);
  EXPECT_EQ(play(chooser, {"axcxdx", "BxBxCx"}).order, "BacBdC");
}

TEST(Pct, SwitchesAtMostOnceForEachDepthBeyondTheFirst) {
  for (const std::uint32_t depth : {1U, 2U, 3U}) {
    std::ptrdiff_t most = 0;
    for (std::uint64_t seed = 0; seed < 100; ++seed) {
      PctChooser chooser(seed, depth, 8);
      most = std::max(most, std::ranges::count_if(play(chooser, {"axaxaxax", "bxbxbxbx"}).trace.decisions,
                                                  [](const Decision& decision) {
                                                    return decision.occasion == Occasion::point &&
                                                           decision.chosen != 0;
                                                  }));
    }
    EXPECT_EQ(most, depth - 1);
  }
}

TEST(Speeds, GivePointsInProportion) {
  const std::array<Weight, 2> speeds{{{{0, ThreadId{1}}, 3}, {{0, ThreadId{2}}, 1}}};
  SpeedChooser chooser(0, speeds);
  EXPECT_EQ(play(chooser, {"axaxaxaxaxaxax", "bxbxbx"}).order, "aaabaaabab");
}

// A plain random walk would put `b` last once in 16 walks.
TEST(UniformWalk, MakesAllOrdersAboutEquallyLikely) {
  const std::array sites{site_named('a'), site_named('b')};
  const std::array<Weight, 2> counts{{{{0, ThreadId{1}}, 4}, {{0, ThreadId{2}}, 1}}};
  std::map<std::string, int> orders;
  for (std::uint64_t seed = 0; seed < 1000; ++seed) {
    UniformWalk walk(seed, sites, counts, 0);
    ++orders[play(walk, {"axaxaxax", "bx"}).order];
  }
  EXPECT_EQ(orders.size(), 5);
  for (const auto& [order, count] : orders) EXPECT_NEAR(count, 200, 40) << order;
}

std::multiset<std::string> orders_under_chess(const SearchSettings& settings, const std::string& conclusion) {
  Coverage coverage;
  const std::unique_ptr<Search> search = make_chess(settings, coverage);
  std::multiset<std::string> orders;
  for (std::optional<Script> script = Script{}; script; script = search->next()) {
    DeviationChooser chooser(script->deviations);
    const Played played = play(chooser, {"axbxcx", "AxBxCx"});
    orders.insert(played.order);
    search->passed(played.trace, false);
  }
  EXPECT_THAT(search->conclusions(),
              testing::ElementsAre(testing::EndsWith("the space is exhausted: " + conclusion)));
  return orders;
}

TEST(Chess, TriesEachScheduleOnceAndKeepsToItsBound) {
  const std::multiset<std::string> all = orders_under_chess({}, "every schedule has been tried");
  EXPECT_EQ(all.size(), 20);
  EXPECT_EQ(std::set(all.begin(), all.end()).size(), 20);
  EXPECT_THAT(
      orders_under_chess({.preemptions = 1}, "every schedule with at most 1 preemption has been tried"),
      testing::UnorderedElementsAre("abcABC", "ABCabc", "aABCbc", "abABCc", "AabcBC", "ABabcC"));
}

TEST(Chess, ShardsShareOnlyTheFirstRun) {
  std::multiset<std::string> all;
  for (const std::uint64_t index : {0, 1, 2})
    all.merge(orders_under_chess({.shard = {index, 3}}, "every schedule has been tried"));
  EXPECT_EQ(all.size(), 22);
  EXPECT_EQ(std::set(all.begin(), all.end()).size(), 20);
}

}  // namespace
}  // namespace retread::explorer
