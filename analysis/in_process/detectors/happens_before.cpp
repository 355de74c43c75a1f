// Data races: two accesses to one byte, one a write and one not atomic, with neither before the other.
//
// This is FastTrack. A past access is remembered as an epoch, one thread's clock at one moment, so a check is
// a single comparison. A byte keeps its last write, and only those later reads that are unordered among
// themselves: usually one, and at most one for each thread. An access that its thread has already made in the
// same epoch is skipped.
//
// The bytes of a cache line share their records, each of which says which bytes it covers. A loop that works
// through a buffer therefore leaves one record on a line, and not one for each element.
#include <bit>

#include "analysis/in_process/detector.h"
#include "events/shadow.h"

namespace retread::analysis {
namespace {

// Whether everything that conflicts with `weak` conflicts with `strong` too.
bool subsumes(const Footprint& strong, const Footprint& weak) {
  return strong.kind >= weak.kind && (is_plain(strong.form) || !is_plain(weak.form));
}

bool conflicts(const Footprint& one, const Footprint& other) {
  return (one.kind == AccessKind::write || other.kind == AccessKind::write) &&
         (is_plain(one.form) || is_plain(other.form));
}

bool differ_only_in_bytes(const Footprint& one, const Footprint& other) {
  return one.epoch == other.epoch && one.place == other.place && one.kind == other.kind &&
         one.form == other.form;
}

// A list with room for a few in place.
class Records {
 public:
  std::span<Footprint> all() { return {spilled_ ? spilled_.get() : in_place_.data(), size_}; }

  void add(const Footprint& record) {
    if (size_ == capacity_) {
      // With the allocator's header, each of these nearly fills a power of two.
      capacity_ = 2 * capacity_ + 1;
      auto larger = std::make_unique<Footprint[]>(capacity_);
      std::ranges::copy(all(), larger.get());
      spilled_ = std::move(larger);
    }
    ++size_;
    all().back() = record;
  }

  // Another record may take the place of this one.
  void clear(std::size_t index, ByteMask bytes) {
    all()[index].bytes &= ~bytes;
    if (all()[index].bytes != 0) return;
    all()[index] = all().back();
    --size_;
  }

 private:
  std::uint32_t size_ = 0;
  std::uint32_t capacity_ = 3;
  std::unique_ptr<Footprint[]> spilled_;
  std::array<Footprint, 3> in_place_;
};

class HappensBefore final : public Detector {
 public:
  explicit HappensBefore(Findings findings) : findings_(std::move(findings)) {}

  void access(const ThreadState& thread, const Access& access) override {
    for_each_cell<line_bytes>(access.address, access.size, [&](Address first, ByteMask bytes) {
      Footprint fresh = Footprint::of(thread, access, bytes);
      Records& records = shadow_[first];
      for (const Footprint& record : records.all()) {
        if (record.epoch == fresh.epoch && subsumes(record, fresh)) fresh.bytes &= ~record.bytes;
      }
      if (fresh.bytes != 0) update(thread, first, records, fresh);
    });
  }

  void uses_lock(const ThreadState& thread, const Access& use) override { access(thread, use); }

  void forget(Address start, std::size_t size) override {
    const std::size_t head = std::min(size, -start % line_bytes);
    const std::size_t tail = (size - head) % line_bytes;
    forget_within_line(start, head);
    shadow_.forget(start + head, size - head - tail);
    forget_within_line(start + size - tail, tail);
  }

  void discard(const ThreadState& thread, const Access& rest) override {
    shadow_.for_each(rest.address, rest.size, [&](Address first, Records& records) {
      const Footprint fresh =
          Footprint::of(thread, rest, mask_from<line_bytes>(first, rest.address + rest.size));
      for (const Footprint& record : records.all()) {
        if ((record.bytes & fresh.bytes) != 0 && !thread.happens_after(record.thread(), record.time())) {
          report(record, fresh, first);
        }
      }
    });
    forget(rest.address, rest.size);
  }

 private:
  void update(const ThreadState& thread, Address first, Records& records, const Footprint& fresh) {
    bool merged = false;
    for (std::size_t index = records.all().size(); index-- > 0;) {
      Footprint& record = records.all()[index];
      if (differ_only_in_bytes(record, fresh)) {
        record.bytes |= fresh.bytes;
        merged = true;
      } else if ((record.bytes & fresh.bytes) == 0) {
        continue;
      } else if (!thread.happens_after(record.thread(), record.time())) {
        // The record stays even when it has raced, for it may race with other instructions too.
        if (conflicts(record, fresh)) report(record, fresh, first);
      } else if (subsumes(fresh, record)) {
        records.clear(index, fresh.bytes);
      }
    }
    if (!merged) records.add(fresh);
  }

  void forget_within_line(Address start, std::size_t size) {
    Records* records = size == 0 ? nullptr : shadow_.find(start);
    if (records == nullptr) return;
    for (std::size_t index = records->all().size(); index-- > 0;)
      records->clear(index, mask_of<line_bytes>(start, size));
  }

  [[gnu::noinline]] void report(const Footprint& earlier, const Footprint& later, Address in_line) {
    const Address address = in_line - in_line % line_bytes + std::countr_zero(earlier.bytes & later.bytes);
    findings_.observed(std::array{earlier.witness(address), later.witness(address)});
  }

  Findings findings_;
  Shadow<Records, line_bytes> shadow_;
};

}  // namespace

std::unique_ptr<Detector> make_happens_before(Context context) {
  return std::make_unique<HappensBefore>(std::move(context.findings));
}

}  // namespace retread::analysis
