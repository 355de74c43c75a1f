// A recording of the release replays only on a heap that gives the same addresses and has the same events.
#include <gtest/gtest.h>
#include <sys/mman.h>

#include <memory>
#include <random>

#include "runtime/heap.h"
#include "runtime/runtime.h"

namespace retread::test {
namespace {

// Stands in for the kernel, and sums up all that the heap does.
class HeapWitness final : public Mode {
 public:
  HeapWitness()
      : start_(address_of(mmap(nullptr, room, PROT_READ | PROT_WRITE,
                               MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0))) {
    // Alignment must not depend on where that is.
    start_ = next_ = round_up(start_, 1U << 20U);
  }

  long syscall(Thread& /*thread*/, Syscall& call) override {
    note(call.number);
    note(call.size(1));
    if (call.number == SYS_munmap) return 0;
    const std::size_t size = call.size(call.number == SYS_mremap ? 2 : 1);
    note(size);
    return static_cast<long>(std::exchange(next_, next_ + size));
  }

  void lock_heap(Thread& thread, Lock& lock) override {
    note(number_of(thread.id));
    lock.lock();
  }

  void note_block(const void* block) {
    note(address_of(block) - start_);
    note(heap::usable_size(block));
  }

  [[nodiscard]] std::uint64_t sum() const { return sum_; }

 private:
  static constexpr std::size_t room = std::size_t{1} << 30U;

  void note(std::uint64_t number) { sum_ = (sum_ ^ number) * 0x100'0000'01b3; }

  Address start_;
  Address next_;
  std::uint64_t sum_ = 0;
};

TEST(ReleasedHeap, DoesWhatItDidInTheRelease) {
  const auto session = std::make_unique<Session>();
  session->origin.is_version_3 = true;
  HeapWitness witness;
  runtime.session = session.get();
  runtime.use(witness);
  std::array<Thread, 2> threads{Thread{.id = ThreadId{1}}, Thread{.id = ThreadId{2}}};
  std::array<void*, 2000> blocks{};
  std::mt19937 random(1);
  for (int round = 0; round < 20'000; ++round) {
    // One thread mostly allocates and the other mostly frees, so blocks pass through the shared lists.
    const bool swapped = random() % 8 == 0;
    Thread& maker = threads.at(swapped ? 1 : 0);
    void*& block = blocks.at(random() % blocks.size());
    const std::size_t limit = 2U << (random() % 19);
    const std::size_t size = 1 + random() % limit;
    const auto way = random() % 8;
    if (block != nullptr && way == 0) {
      block = heap::reallocate(&maker, block, size);
    } else {
      if (block != nullptr) heap::release(&threads.at(swapped ? 0 : 1), block);
      block =
          way == 1 ? heap::allocate_zeroed(&maker, size) : heap::allocate(&maker, size, way == 2 ? 256 : 16);
    }
    witness.note_block(block);
    if (round % 5000 == 4999) heap::retire_thread(threads[1]);
  }
  heap::retire_thread(threads[0]);
  // As this test gives it when it is linked with the release's own heap.
  EXPECT_EQ(witness.sum(), 0xcb222ddc9f1bef71U);
}

}  // namespace
}  // namespace retread::test
