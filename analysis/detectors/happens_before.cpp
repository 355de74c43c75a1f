// Data races: two accesses to one byte, one a write and one not atomic, with neither before the other.
//
// This is FastTrack. A past access is remembered as an epoch, one thread's clock at one moment, so a check is
// a single comparison. A byte keeps its last write, and only those later reads that are unordered among
// themselves: usually one, and at most one for each thread. An access that its thread has already made in the
// same epoch is skipped. The bytes of a cell share their records, each of which says which bytes it covers.
#include <bit>

#include "analysis/detector.h"
#include "analysis/shadow.h"

namespace retread::analysis {
namespace {

// Whether everything that conflicts with `weak` conflicts with `strong` too.
template <typename Strong, typename Weak>
bool subsumes(const Strong& strong, const Weak& weak) {
  return strong.kind >= weak.kind && (is_plain(strong.form) || !is_plain(weak.form));
}

bool conflicts(const Footprint& record, const Access& access) {
  return (record.kind == AccessKind::write || access.writes()) &&
         (is_plain(record.form) || is_plain(access.form));
}

// A list with room for a write and a read in place.
class Records {
 public:
  std::span<Footprint> all() { return {spilled_ ? spilled_.get() : in_place_.data(), size_}; }

  void add(const Footprint& record) {
    if (size_ == capacity_) {
      // With the allocator's header, each of these nearly fills a power of two.
      capacity_ = size_ == in_place_.size() ? 4 : 2 * capacity_ + 1;
      auto larger = std::make_unique_for_overwrite<Footprint[]>(capacity_);
      std::ranges::copy(all(), larger.get());
      spilled_ = std::move(larger);
    }
    ++size_;
    all().back() = record;
  }

  void remove(std::size_t index) {
    all()[index] = all().back();
    --size_;
  }

 private:
  std::uint32_t size_ = 0;
  std::uint32_t capacity_ = 2;
  std::unique_ptr<Footprint[]> spilled_;
  std::array<Footprint, 2> in_place_;
};

class HappensBefore final : public Detector {
 public:
  explicit HappensBefore(Findings findings) : findings_(std::move(findings)) {}

  void access(const ThreadState& thread, const Access& access) override {
    const Epoch epoch = thread.epoch();
    for_each_cell(access.address, access.size, [&](Address first, ByteMask bytes) {
      Records& records = shadow_[first];
      for (const Footprint& record : records.all()) {
        if (record.epoch == epoch && subsumes(record, access)) bytes &= ~record.bytes;
        if (bytes == 0) return;
      }
      update(thread, access, first - first % cell_bytes, records, Footprint::of(thread, access, bytes));
    });
  }

  void forget(Address start, std::size_t size) override { shadow_.forget(start, size); }

  void discard(const ThreadState& thread, const Access& rest) override {
    shadow_.for_each(rest.address, rest.size, [&](Address address, Records& records) {
      for (const Footprint& record : records.all()) {
        if (!thread.happens_after(record.thread(), record.time())) report(thread, rest, record, address);
      }
    });
    forget(rest.address, rest.size);
  }

 private:
  void update(const ThreadState& thread, const Access& access, Address cell, Records& records,
              const Footprint& fresh) {
    bool merged = false;
    for (std::size_t index = records.all().size(); index-- > 0;) {
      Footprint& record = records.all()[index];
      if (record.epoch == fresh.epoch && record.place.site == access.site && record.kind == access.kind &&
          record.place.calls == thread.calls && record.place.locks == thread.locks) {
        record.bytes |= fresh.bytes;
        merged = true;
        continue;
      }
      const ByteMask common = record.bytes & fresh.bytes;
      if (common == 0) continue;
      const bool ordered = thread.happens_after(record.thread(), record.time());
      if (!ordered && conflicts(record, access))
        report(thread, access, record, cell + std::countr_zero(common));
      // An unordered record stays even when it has raced, for it may race with other instructions too.
      if (ordered && subsumes(access, record)) record.bytes &= ~common;
      if (record.bytes == 0) records.remove(index);
    }
    if (!merged) records.add(fresh);
  }

  [[gnu::noinline]] void report(const ThreadState& thread, const Access& access, const Footprint& earlier,
                                Address address) {
    findings_.observed(std::array{earlier.witness(address), witness_of(thread, access, address)});
  }

  Findings findings_;
  Shadow<Records> shadow_;
};

}  // namespace

std::unique_ptr<Detector> make_happens_before(Context context) {
  return std::make_unique<HappensBefore>(std::move(context.findings));
}

}  // namespace retread::analysis
