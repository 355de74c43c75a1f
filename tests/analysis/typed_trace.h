// Runs detectors on a trace that is typed in a test, with no process involved.
//
// Steps are separated by semicolons. Each is a thread's number, a verb and an object, as in "2 lock m", and
// may end in a label. Steps with the same words after the number and the same label are one instruction; so
// are equal steps without one. Thread 1 starts the others at the outset, unless a "start" step names them.
#pragma once

#include <gmock/gmock.h>

#include <map>
#include <sstream>
#include <string>

#include "analysis/in_process/analysis.h"

namespace retread::analysis {

using testing::ElementsAre;
using testing::IsEmpty;
using testing::UnorderedElementsAre;

class TypedTraces final : public Host {
 public:
  explicit TypedTraces(std::string_view detector, MemoryModel model = MemoryModel::tso)
      : orders_{detector_named(detector), false, model} {}

  // One line for each finding: "observed: 1 w x, 2 r x".
  std::vector<std::string> findings(const std::string& trace) {
    run(trace, orders_);
    return std::exchange(findings_, {});
  }
  // Returns how many memos it left.
  std::size_t survey(const std::string& trace) {
    run(trace, {orders_.detectors, true});
    for (const Memo& memo : fresh_) memos_[memo.key] |= memo.bits;
    return std::exchange(fresh_, {}).size();
  }
  // Memos about the instruction of a step.
  void tell(Topic topic, const std::string& step, unsigned lore) {
    memos_[key_of(topic, site_of(step))] |= lore;
  }
  std::uint64_t memo(Topic topic, const std::string& step) { return recall(key_of(topic, site_of(step))); }
  void allow(const std::string& step, const std::string& predecessor) {
    memos_[key_of(Topic::predecessor, site_of(step), site_of(predecessor))] = 1;
  }

  void found(const Finding& finding) override {
    std::string text = finding.predicted ? "predicted" : "observed";
    const char* separator = ": ";
    for (const Witness& witness : finding.witnesses) {
      text += std::exchange(separator, ", ") + std::to_string(number_of(witness.thread)) +
              words_[witness.place.site];
    }
    findings_.push_back(text);
  }
  SiteNames names_of(SiteId site) override { return {key_for(site), key_for(site)}; }
  void memorise(Memo memo) override { fresh_.push_back(memo); }
  std::uint64_t recall(std::uint64_t key) override { return memos_.contains(key) ? memos_[key] : 0; }

 private:
  static constexpr std::size_t object_size = 8192;

  SiteId site_of(const std::string& step) {
    const std::string words = step.substr(step.find(' '));
    const bool labelled = std::ranges::count(words, ' ') == 3;
    const SiteId site = sites_.try_emplace(labelled ? words : step, SiteId(sites_.size() + 1)).first->second;
    words_[site] = words;
    return site;
  }

  // "x+4" lies inside x.
  Address address_named(const std::string& name) {
    const std::size_t plus = name.find('+');
    const Address base =
        objects_.try_emplace(name.substr(0, plus), (objects_.size() + 1) * object_size).first->second;
    return plus == std::string::npos ? base : base + std::stoul(name.substr(plus));
  }

  void run(const std::string& trace, const Orders& orders) {
    Analysis analysis(orders, *this);
    analysis.thread_created(ThreadId::none, ThreadId::main);
    for (std::uint32_t number = 2; number <= 5; ++number) {
      if (trace.find("start " + std::to_string(number)) == std::string::npos)
        analysis.thread_created(ThreadId::main, ThreadId{number});
    }
    std::istringstream steps(trace);
    for (std::string step; std::getline(steps >> std::ws, step, ';');) take(analysis, step);
    analysis.finish();
  }

  void take(Analysis& analysis, const std::string& step) {
    using enum AccessKind;
    static const std::map<std::string, Access> accesses{
        {"r", {{}, 0, 4, read, Form::word}},
        {"w", {{}, 0, 4, write, Form::word}},
        {"w1", {{}, 0, 1, write, Form::word}},
        {"load", {{}, 0, 4, read, Form::atomic}},
        {"store", {{}, 0, 4, write, Form::atomic}},
        {"rmw", {{}, 0, 4, write, Form::locked}},
        {"relaxed", {{}, 0, 4, write, Form::locked, true}},
        {"test", {{}, 0, 4, read, Form::word, false, Freshness::unknown, true}},
        {"before-w", {{}, 0, 4, read, Form::update, false, Freshness::unknown, false, true}},
        {"saw", {{}, 0, 4, read, Form::atomic, false, Freshness::current}},
        {"missed", {{}, 0, 4, read, Form::atomic, false, Freshness::stale}}};
    static const std::map<std::string, SyncOp> calls{
        {"lock", SyncOp::mutex_lock},    {"unlock", SyncOp::mutex_unlock}, {"rdlock", SyncOp::read_lock},
        {"trylock", SyncOp::mutex_lock}, {"blocks", SyncOp::mutex_lock},   {"post", SyncOp::sem_post},
        {"wait", SyncOp::sem_wait},      {"signal", SyncOp::cond_signal},  {"arrive", SyncOp::barrier_wait},
        {"leave", SyncOp::barrier_wait}, {"destroy", SyncOp::destroy}};
    std::uint32_t number = 0;
    std::string verb;
    std::string object;
    std::istringstream(step) >> number >> verb >> object;
    const ThreadId thread{number};
    const SiteId site = site_of(step);
    const Address address = address_named(object);
    if (accesses.contains(verb)) {
      Access access = accesses.at(verb);
      access.site = site;
      access.address = address;
      return analysis.access(thread, access);
    }
    if (verb == "start") return analysis.thread_created(thread, ThreadId(std::stoul(object)));
    if (verb == "join") return analysis.joined(thread, ThreadId(std::stoul(object)));
    if (verb == "new") return analysis.allocated(thread, address, object_size);
    if (verb == "free") return analysis.freeing(thread, site, address);
    if (verb == "yield") return analysis.pauses(thread);
    if (verb == "fence") return analysis.fence(thread);
    if (verb == "loop") return analysis.loop(thread, site);
    const SyncCall call{
        calls.at(verb), verb == "trylock" ? Patience::none : Patience::forever, address, 0, {}};
    if (verb != "leave") analysis.before_sync(thread, site, call);
    if (verb != "arrive" && verb != "blocks") analysis.after_sync(thread, site, call, 0);
  }

  Orders orders_;
  std::map<std::string, SiteId> sites_;
  std::map<SiteId, std::string> words_;
  std::map<std::string, Address> objects_;
  std::map<std::uint64_t, std::uint64_t> memos_;
  std::vector<Memo> fresh_;
  std::vector<std::string> findings_;
};

inline std::vector<std::string> findings_of(std::string_view detector, const std::string& trace) {
  TypedTraces traces(detector);
  traces.survey(trace);
  return traces.findings(trace);
}

// `steps`, so many times, with each "#" replaced by a multiple of eight that grows.
inline std::string repeated(const std::string& steps, int times) {
  std::string trace;
  for (int round = 0; round < times; ++round) {
    for (const char character : steps)
      trace += character == '#' ? std::to_string(8 * round) : std::string(1, character);
  }
  return trace;
}

}  // namespace retread::analysis
