// Tells spinning on a flag from what only looks like it, by what threads do.
//
// A load waits if it decides a branch, its thread then sleeps or yields, and the same load tests the same
// variable again, with no work in between. Work is taking a lock, writing outside the thread's own stack, or
// putting a tested variable to another use. Calls may lie between the load and its loop.
//
// A flag that two threads each test, set and later reset with plain moves is a lock that does not work.
#pragma once

#include "analysis/in_process/host.h"

namespace retread::analysis {

class SpinWatch {
 public:
  // What is kept for one thread.
  class Trail {
   public:
    Trail() = default;
    Trail(Address stack, std::size_t stack_size) : stack_(stack), stack_size_(stack_size) {}

    void note_work() { tests_.clear(); }
    void note_pause() {
      for (Test& test : tests_) test.before_pause = true;
    }

   private:
    friend SpinWatch;

    struct Test {
      SiteId site;
      Address address;
      bool before_pause;
    };

    Address stack_ = 0;
    std::size_t stack_size_ = 0;
    std::vector<Test> tests_;  // since the last work
    Test last_test_{};
    // The flag that it has loaded last, and the store that followed.
    Address flag_ = 0;
    SiteId load_ = SiteId::unknown;
    SiteId store_ = SiteId::unknown;
  };

  explicit SpinWatch(Host& host) : signs_(host, Topic::polls) {}

  void note(Trail& trail, const ThreadState& thread, const Access& access) {
    if (!is_plain(access.form)) note_claim(trail, thread, access);
    if (access.tested) return note_test(trail, access);
    if (access.writes() && access.address == trail.last_test_.address)
      signs_.add(trail.last_test_.site, poll_works);
    if (trail.tests_.empty()) return;
    const bool writes_outside = access.writes() && access.address - trail.stack_ >= trail.stack_size_;
    if (writes_outside || std::ranges::count(trail.tests_, access.address, &Trail::Test::address) != 0)
      trail.note_work();
  }

 private:
  void note_test(Trail& trail, const Access& access) {
    constexpr std::size_t most_tests = 8;
    trail.last_test_ = {access.site, access.address, false};
    for (const Trail::Test& test : trail.tests_) {
      if (test.site != access.site || test.address != access.address) continue;
      if (test.before_pause) signs_.add(test.site, poll_waits);
      return;
    }
    if (trail.tests_.size() == most_tests) trail.note_work();
    trail.tests_.push_back(trail.last_test_);
  }

  void note_claim(Trail& trail, const ThreadState& thread, const Access& access) {
    if (access.form == Form::locked || !thread.held.empty()) {
      if (access.address == trail.flag_) trail.flag_ = 0;
    } else if (!access.writes()) {
      trail.flag_ = access.address;
      trail.load_ = access.site;
      trail.store_ = SiteId::unknown;
    } else if (access.address == trail.flag_ && trail.store_ == SiteId::unknown) {
      trail.store_ = access.site;
    } else if (access.address == trail.flag_ && access.site != trail.store_) {
      trail.flag_ = 0;
      const Claimant previous = std::exchange(claimants_[key_of(trail.load_)], {thread.id, access.address});
      if (previous.flag != access.address || previous.thread == thread.id) return;
      for (const SiteId site : {trail.load_, trail.store_, access.site}) signs_.add(site, poll_claims);
    }
  }

  struct Claimant {
    ThreadId thread = ThreadId::none;
    Address flag = 0;
  };

  Lore signs_;
  FlatMap<Claimant> claimants_;  // the latest, by load
};

}  // namespace retread::analysis
