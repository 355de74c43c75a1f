#include "replayer/in_process/lockstep.h"

#include <fcntl.h>
#include <sys/mman.h>

#include <algorithm>
#include <cerrno>

#include "replayer/in_process/replay_part.h"
#include "replayer/in_process/script.h"
#include "runtime/base/private_memory.h"
#include "runtime/runtime.h"

namespace retread::lockstep {
namespace {

constexpr std::size_t most_processes = 4096;
constexpr std::size_t most_views = 1024;  // of one process
constexpr std::size_t most_files = 16384;
constexpr std::uint64_t vacant = 0;
constexpr std::int64_t most_patience = kernel::nanoseconds_per_second;
constexpr std::int64_t least_patience = 5 * kernel::nanoseconds_per_millisecond;

struct View {
  std::uint64_t file;
  std::uint64_t from;
  std::uint64_t to;
};

struct alignas(64) Seat {
  std::atomic<std::uint64_t> next_time;
  kernel::FutexWord sleeps;
  std::atomic<int> running_threads;
  std::uint32_t process;
  std::uint32_t view_count;
};

struct Table {
  std::atomic<std::uint32_t> runner;
  std::atomic<std::uint32_t> seats_used;
  std::atomic<std::uint32_t> overtakings;
  std::atomic<bool> is_abandoned;
  std::array<Seat, most_processes> seats;
  std::array<std::array<View, most_views>, most_processes> views;
  std::array<std::uint64_t, most_files> files;  // by the number of the stand-in
};

constinit Table* table = nullptr;
constinit std::uint32_t own = 0;
// No other process has an event before this.
constinit std::uint64_t horizon = 0;

long open_table() {
  return kernel::call(SYS_open, replay_part(*runtime.session).lockstep_path.data(), O_RDWR | O_CLOEXEC);
}

std::span<Seat> seats() { return std::span(table->seats).first(table->seats_used); }

// Of all views of live processes.
void for_each_view(const auto& visit) {
  for (std::size_t index = 0; index < seats().size(); ++index) {
    if (seats()[index].next_time == vacant) continue;
    std::ranges::for_each(std::span(table->views[index]).first(seats()[index].view_count), visit);
  }
}

// Finds the horizon too.
std::uint32_t earliest() {
  std::uint32_t first = own;
  std::uint64_t first_time = UINT64_MAX;
  horizon = UINT64_MAX;
  for (std::uint32_t index = 0; index < seats().size(); ++index) {
    const std::uint64_t time = table->seats[index].next_time;
    if (time == vacant) continue;
    if (index != own) horizon = std::min(horizon, time);
    if (time >= first_time) continue;
    first = index;
    first_time = time;
  }
  return first;
}

void wake(Seat& seat) {
  if (seat.sleeps.exchange(0) != 0) kernel::futex_wake(seat.sleeps, 1, kernel::Sharing::processes);
}

void hand_over(std::uint32_t from, std::uint32_t to) {
  if (table->runner.compare_exchange_strong(from, to)) wake(table->seats[to]);
}

void sleep_until_runner() {
  constexpr int most_spins = 400;
  for (int spins = 0; spins < most_spins && table->runner != own; ++spins) __builtin_ia32_pause();
  Seat& seat = table->seats[own];
  seat.sleeps = 1;
  const std::uint32_t runner = table->runner;
  const std::uint64_t progress = replay_part(*runtime.session).replay_progress;
  const std::int64_t patience =
      std::max(most_patience >> std::min(table->overtakings.load(), 32U), least_patience);
  if (runner != own && !table->is_abandoned &&
      kernel::futex_wait(seat.sleeps, 1, patience, kernel::Sharing::processes) == -ETIMEDOUT &&
      progress == replay_part(*runtime.session).replay_progress && earliest() == own) {
    ++table->overtakings;
    hand_over(runner, own);
  }
  seat.sleeps = 0;
  if (table->is_abandoned) kernel::call(SYS_exit_group, 0);
}

}  // namespace

void join(std::uint32_t process) {
  if (replay_part(*runtime.session).lockstep_path[0] == '\0') return;
  if (table == nullptr) {
    const kernel::Descriptor file(open_table());
    if (process == 0) kernel::call(SYS_ftruncate, file.get(), (most_files + 1) * StandIn::largest_size);
    const long address = kernel::call(SYS_mmap, private_memory::reserve(sizeof(Table)), sizeof(Table),
                                      PROT_READ | PROT_WRITE, MAP_SHARED, file.get(), 0);
    if (kernel::failed(address))
      fail_replay(Text() << "cannot share memory again (error " << -address << ")");
    table = pointer_to<Table>(address);
  }
  if (process == 0) reserve(process, 1, false);
  own = static_cast<std::uint32_t>(std::ranges::find_if(seats(),
                                                        [process](const Seat& seat) {
                                                          return seat.next_time != vacant &&
                                                                 seat.process == process;
                                                        }) -
                                   seats().begin());
  horizon = 0;
}

bool is_active() { return table != nullptr; }

void reserve(std::uint32_t process, std::uint64_t first_time, bool inherits_views) {
  if (table == nullptr) return;
  const auto index = static_cast<std::uint32_t>(
      std::ranges::find_if(seats(), [](const Seat& seat) { return seat.next_time == vacant; }) -
      seats().begin());
  if (index == most_processes)
    fail_replay(Text() << "more than " << most_processes << " processes share memory");
  Seat& seat = table->seats[index];
  seat.process = process;
  seat.running_threads = 0;
  seat.view_count = inherits_views ? table->seats[own].view_count : 0;
  std::copy_n(table->views[own].begin(), seat.view_count, table->views[index].begin());
  seat.next_time = first_time;
  table->seats_used = std::max(table->seats_used.load(), index + 1);
  horizon = 0;
}

void leave() {
  if (table == nullptr) return;
  table->seats[own].next_time = vacant;
  hand_over(own, earliest());
}

void abandon() {
  if (table == nullptr) return;
  table->is_abandoned = true;
  std::ranges::for_each(seats(), wake);
}

void set_next_time(std::uint64_t time) {
  if (table != nullptr) table->seats[own].next_time.store(time, std::memory_order_release);
}

void await(std::uint64_t time) {
  if (table == nullptr || (table->runner == own && time < horizon)) return;
  --table->seats[own].running_threads;
  for (;;) {
    if (table->runner == own) {
      const std::uint32_t first = earliest();
      if (first == own) break;
      hand_over(own, first);
    }
    sleep_until_runner();
  }
  ++table->seats[own].running_threads;
}

std::atomic<int>* running_threads() {
  return table == nullptr ? nullptr : &table->seats[own].running_threads;
}

bool others_are_running() {
  return table != nullptr && std::ranges::any_of(seats(), [](const Seat& seat) {
           return &seat != &table->seats[own] && seat.next_time != vacant && seat.running_threads > 0;
         });
}

StandIn::StandIn(std::uint64_t file) : file_(open_table()) {
  auto* entry = std::ranges::find(table->files, file);
  if (entry == table->files.end()) entry = std::ranges::find_if_not(table->files, is_viewed);
  if (entry == table->files.end())
    fail_replay(Text() << "more than " << most_files << " files are viewed at once");
  *entry = file;
  start_ = static_cast<std::uint64_t>(entry - table->files.begin() + 1) * largest_size;
}

std::vector<areas::Area> StandIn::unseen_parts(const areas::Area& view) const {
  std::vector<View> seen;
  for_each_view([&](const View& other) {
    if (other.file == view.file) seen.push_back(other);
  });
  const std::uint64_t end = view.offset + view.size();
  seen.push_back({view.file, end, end});
  std::ranges::sort(seen, {}, &View::from);
  std::vector<areas::Area> parts;
  std::uint64_t done = view.offset;
  for (const View& other : seen) {
    if (const std::uint64_t to = std::min(other.from, end); done < to) {
      parts.push_back({.begin = view.begin + (done - view.offset),
                       .end = view.begin + (to - view.offset),
                       .offset = done});
    }
    done = std::max(done, other.to);
  }
  return parts;
}

void StandIn::zero(std::uint64_t from, std::uint64_t to) const {
  if (from < to)
    kernel::call(SYS_fallocate, descriptor(), FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, offset_of(from),
                 to - from);
}

bool is_viewed(std::uint64_t file) {
  bool found = false;
  if (table != nullptr) for_each_view([&](const View& view) { found |= view.file == file; });
  return found;
}

void publish_views() {
  if (table == nullptr) return;
  std::uint32_t count = 0;
  for (const areas::Area& area : areas::all()) {
    if (area.file == 0) continue;
    if (count == most_views)
      fail_replay(Text() << "a process has more than " << most_views << " shared views");
    table->views[own][count++] = {area.file, area.offset, area.offset + area.size()};
  }
  table->seats[own].view_count = count;
}

}  // namespace retread::lockstep
