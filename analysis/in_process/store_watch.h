// Notes what leads up to each plain store, which is all that tells a release store from a careless one.
//
// A release store ends some work: its thread has filled other memory, or has been handed some and read it. A
// store that follows its thread's own test of the variable may instead be the second half of a check that
// should have been atomic.
//
// A store is judged only when a thread takes it over from another, because from the second round of a loop
// on, every store follows every other.
#pragma once

#include "analysis/in_process/host.h"

namespace retread::analysis {

class StoreWatch {
 public:
  // What is kept for one thread.
  class Trail {
   public:
    Trail() = default;
    Trail(Address stack, std::size_t stack_size) : stack_(stack), stack_size_(stack_size) {}

    // All that the thread has done is now ordered before another thread.
    void note_release() {
      work_ = {};
      has_acquired_ = false;
    }

   private:
    friend StoreWatch;

    struct Test {
      SiteId site = SiteId::unknown;
      Address address = 0;
    };

    [[nodiscard]] bool is_local(Address address) const { return address - stack_ < stack_size_; }
    Test& test_of(Address address) { return tests_[address / sizeof(int) % tests_.size()]; }
    void note_work(Address address) {
      std::array<Address, 2>& latest = work_[is_local(address) ? 1 : 0];
      if (latest[0] != address) latest = {address, latest[0]};
    }
    // A thread's locals count only if the flag is one of them.
    [[nodiscard]] bool has_work_besides(Address flag) const {
      const auto has_other = [flag](const std::array<Address, 2>& latest) {
        return latest[latest[0] == flag ? 1 : 0] != 0;
      };
      return has_other(work_[0]) || (is_local(flag) && has_other(work_[1]));
    }

    Address stack_ = 0;
    std::size_t stack_size_ = 0;
    std::array<std::array<Address, 2>, 2> work_{};  // the last two places outside the stack, and inside it
    bool has_acquired_ = false;
    std::array<Test, 32> tests_{};
  };

  explicit StoreWatch(Host& host) : host_(host), signs_(host, Topic::stores) {}

  void note(Trail& trail, ThreadId thread, const Access& access) {
    if (!is_plain(access.form)) {
      // A lock-free queue claims a place with a locked instruction, and only then publishes its item.
      if (access.writes() && access.form != Form::locked) trail.note_release();
      trail.has_acquired_ = !access.writes() || access.form == Form::locked;
      return;
    }
    if (access.tested) trail.test_of(access.address) = {access.site, access.address};
    if (access.writes() && access.form == Form::word) judge(trail, thread, access);
    if (access.writes() || trail.has_acquired_) trail.note_work(access.address);
  }

 private:
  void judge(Trail& trail, ThreadId thread, const Access& store) {
    const auto index = static_cast<std::size_t>(store.site);
    if (last_threads_.size() <= index) last_threads_.resize(index + 1, ThreadId::none);
    if (std::exchange(last_threads_[index], thread) == thread) return;
    if (trail.has_work_besides(store.address)) signs_.add(store.site, store_ends_work);
    const Trail::Test& test = trail.test_of(store.address);
    if (test.address != store.address) return;
    signs_.add(store.site, store_follows_test);
    const std::uint64_t key =
        key_of(Topic::test_and_set, host_.names_of(test.site).back(), host_.names_of(store.site).back());
    if (!std::exchange(pairs_[key], true)) host_.memorise({key, 1});
  }

  Host& host_;
  Lore signs_;
  std::vector<ThreadId> last_threads_;  // by site
  FlatMap<bool> pairs_;                 // that the host has been told of
};

}  // namespace retread::analysis
