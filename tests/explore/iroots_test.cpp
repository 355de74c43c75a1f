// Observing and predicting iRoots and triples, on the figures of the papers.
#include <gmock/gmock.h>

#include "explorer/iroots/matching.h"
#include "explorer/iroots/triples.h"
#include "tests/explore/typed_run.h"

namespace retread::explorer {
namespace {

using testing::Contains;
using testing::ElementsAre;
using testing::IsEmpty;
using testing::UnorderedElementsAre;

std::string letters_of(std::span<const SiteKey> sites) {
  std::string letters;
  for (const SiteKey site : sites) letters += static_cast<char>(site);
  return letters;
}

// The sites of each, in the order of their roles.
std::vector<std::string> of_idiom(std::size_t idiom, const std::set<IRoot>& iroots) {
  std::vector<std::string> names;
  for (const IRoot& iroot : iroots) {
    if (iroot.idiom == idiom)
      names.push_back(letters_of(std::span(iroot.sites).first(iroot.description().size)));
  }
  return names;
}

std::vector<std::string> predicted(std::size_t idiom, const TypedRun& run) {
  return of_idiom(idiom, predict_iroots(run.profile(), default_window));
}

std::vector<std::string> observed(std::size_t idiom, const TypedRun& run) {
  return of_idiom(idiom, observe_iroots(run.profile(), default_window));
}

std::vector<std::string> triples(const TypedRun& run) {
  std::vector<std::string> names;
  for (const PredictedTriple& triple : predict_triples(run.profile()))
    names.push_back(letters_of(triple.sites()));
  return names;
}

TEST(Prediction, GivesBothOrdersOfAConflictAndNoneOfTwoReads) {
  EXPECT_THAT(predicted(1, TypedRun().write('A', 'x').in(2).read('B', 'x').in(3).read('C', 'x')),
              UnorderedElementsAre("AB", "BA", "AC", "CA"));
}

TEST(Prediction, RespectsCreationAndSignals) {
  EXPECT_THAT(predicted(1, TypedRun().write('A', 'x').create(2).write('C', 'x').in(2).read('B', 'x')),
              UnorderedElementsAre("AB", "BC", "CB"));
  TypedRun run;
  run.write('A', 'x').add(EventType::wake, 's', 'c').in(2).add(EventType::woken, 'w', 'c').read('B', 'x');
  EXPECT_THAT(predicted(1, run), ElementsAre("AB"));
}

TEST(Prediction, LinksOnlyTheLastAccessOfOneCriticalSectionToTheFirstOfAnother) {
  TypedRun run;
  run.lock('l', 'm').write('A', 'x').write('B', 'x').unlock('u', 'm');
  run.in(2).lock('L', 'm').write('C', 'x').unlock('U', 'm');
  EXPECT_THAT(predicted(1, run), UnorderedElementsAre("BC", "CA", "uL", "Ul"));
  EXPECT_THAT(predicted(2, run), IsEmpty());
}

TEST(Prediction, CorrelatesLocalPairs) {
  TypedRun run;
  run.write('A', 'x').write('B', 'y').in(2).write('C', 'x').write('D', 'y');
  EXPECT_THAT(predicted(4, run), UnorderedElementsAre("ACDB", "CABD"));
  EXPECT_THAT(predicted(5, run), IsEmpty());
}

TEST(Prediction, KeepsToTheVulnerabilityWindow) {
  EXPECT_THAT(predicted(2, TypedRun().read('A', 'x').work(900).read('C', 'x').in(2).write('B', 'x')),
              ElementsAre("ABC"));
  EXPECT_THAT(predicted(2, TypedRun().read('A', 'x').work(1100).read('C', 'x').in(2).write('B', 'x')),
              IsEmpty());
}

TEST(Prediction, SeesADeadlockAsIdiomFive) {
  TypedRun run;
  run.lock('A', 'm').lock('D', 'n').unlock('u', 'n').unlock('v', 'm');
  run.in(2).lock('C', 'n').lock('B', 'm').unlock('U', 'm').unlock('V', 'n');
  EXPECT_THAT(predicted(5, run), Contains("ACBD"));
}

TEST(Observation, FindsOnlyImmediateDependences) {
  EXPECT_THAT(
      observed(1, TypedRun().write('A', 'x').write('B', 'x').in(2).read('C', 'x').in(1).write('D', 'x')),
      UnorderedElementsAre("BC", "CD"));
}

TEST(Observation, KnowsEachCompoundIdiomFromTheOthers) {
  for (std::size_t number = 2; number <= idioms.size(); ++number) {
    TypedRun run;
    std::string sites;
    for (const Role role : idioms[number - 1].roles()) {
      sites += static_cast<char>('A' + sites.size());
      run.in(role.thread + 1).write(sites.back(), static_cast<char>('x' + role.location));
    }
    for (std::size_t other = 2; other <= idioms.size(); ++other) {
      EXPECT_EQ(observed(other, run), other == number ? std::vector{sites} : std::vector<std::string>{})
          << number << other;
    }
  }
}

TEST(Observation, AllowsNoLocalAccessInBetween) {
  TypedRun run;
  run.write('A', 'x').in(2).write('B', 'x').write('C', 'y').in(1).read('E', 'x').write('D', 'y');
  EXPECT_THAT(observed(4, run), IsEmpty());
}

TEST(Triples, AreTheFourUnserializableOnesOfEight) {
  std::vector<std::string> found;
  for (const std::string pattern : {"rrr", "rrw", "rwr", "rww", "wrr", "wrw", "wwr", "www"}) {
    const auto kind = [&](int at) { return pattern[at] == 'w' ? EventType::write : EventType::read; };
    if (!triples(TypedRun().add(kind(0), 'P', 'x').add(kind(2), 'C', 'x').in(2).add(kind(1), 'R', 'x'))
             .empty())
      found.push_back(pattern);
  }
  EXPECT_THAT(found, ElementsAre("rwr", "rww", "wrw", "wwr"));
}

TEST(Triples, ExcludeWhatIsOrderedLockedOutOrSeenAlready) {
  EXPECT_THAT(triples(TypedRun().read('P', 'x').write('C', 'x').create(2).in(2).write('R', 'x')), IsEmpty());
  EXPECT_THAT(triples(TypedRun().read('P', 'x').in(2).write('R', 'x').in(1).write('C', 'x')), IsEmpty());
  TypedRun run;
  run.lock('l', 'm').read('P', 'x').write('C', 'x').unlock('u', 'm').lock('k', 'm').read('D', 'x').unlock(
      'v', 'm');
  run.in(2).lock('L', 'm').write('R', 'x').unlock('U', 'm');
  ASSERT_THAT(triples(run), ElementsAre("CRD"));
  const Triple triple = predict_triples(run.profile())[0].triple;
  EXPECT_EQ(letters_of(std::array{triple.remote_gate.site, triple.current_gate.site}), "Lk");
}

}  // namespace
}  // namespace retread::explorer
