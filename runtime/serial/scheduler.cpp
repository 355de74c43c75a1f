#include "runtime/serial/scheduler.h"

#include <fcntl.h>

#include <algorithm>
#include <cerrno>
#include <utility>

#include "runtime/base/check.h"
#include "runtime/entry.h"
#include "runtime/runtime.h"

namespace retread {
namespace {

// How long all threads must stand still to be deadlocked, when something unseen could still wake one.
constexpr std::int64_t deadlock_grace = 2 * kernel::nanoseconds_per_second;
// How far a director may move the clock in one run while threads are ready. A longer sleep is likely to be a
// watchdog's, which must not fire because the other threads were held back.
constexpr std::int64_t most_hurry = 1500 * kernel::nanoseconds_per_millisecond;
// A wait with a time limit as short as this is a pause, which any loaded machine would let run out.
constexpr std::int64_t longest_pause = 100 * kernel::nanoseconds_per_millisecond;
// In real time: how long a director waits for the outside world at once, and in one run.
constexpr std::int64_t longest_outside_wait = 20 * kernel::nanoseconds_per_millisecond;
constexpr std::int64_t most_outside_waiting = 200 * kernel::nanoseconds_per_millisecond;
constexpr std::int64_t longest_settling = kernel::nanoseconds_per_second;

bool is_running_in_kernel(const Thread& thread) {
  Text path;
  path << "/proc/self/task/" << thread.kernel_id << "/stat";
  const kernel::Descriptor file(kernel::call(SYS_open, path.c_str(), O_RDONLY | O_CLOEXEC));
  std::array<char, 64> bytes{};
  kernel::call(SYS_read, file.get(), bytes.data(), bytes.size() - 2);
  const std::size_t name_end = std::string_view(bytes.data(), bytes.size()).rfind(')');
  return name_end != std::string_view::npos && (bytes[name_end + 2] == 'R' || bytes[name_end + 2] == 'D');
}

}  // namespace

struct Scheduler::Task {
  Thread* thread;
  kernel::FutexWord turn{};
  std::atomic<bool> blocked{};
  std::atomic<bool> returned{};  // from outside
  bool awaits_signal = false;    // and nothing else, while outside
  // It is given the token only to choose who runs, for a thread that must get on with its system call.
  bool must_choose = false;
  Wait wait{};
  std::int64_t blocked_at = 0;
  Wakeup wakeup = Wakeup::woken;

  [[nodiscard]] bool only_passes_time() const {
    return wait.deadline != Wait::forever && !wait.is_hold &&
           (wait.futex == 0 || wait.deadline - blocked_at <= longest_pause);
  }
};

Scheduler::Task& Scheduler::task_of(const Thread& thread) {
  return *static_cast<Task*>(thread.scheduler_state);
}

Scheduler::Scheduler(Thread& main, Strategy& strategy, const ScheduleSettings& settings)
    : strategy_(strategy),
      settings_(settings),
      clock_(settings.skip_idle_time),
      running_(new Task{&main}),
      outside_patience_(most_outside_waiting) {
  main.scheduler_state = running_;
}

void Scheduler::add(Thread& thread) {
  const std::lock_guard guard(lock_);
  thread.scheduler_state = new Task{&thread};
  ready_.push_back(&thread);
}

void Scheduler::begin(Thread& thread) { await_token(task_of(thread)); }

Handoff Scheduler::remove(Thread& thread) {
  RETREAD_CHECK(running_ == &task_of(thread));
  const std::lock_guard guard(lock_);
  delete &task_of(thread);
  running_ = choose();
  return {running_ == nullptr ? nullptr : &running_->turn, 1, true};
}

Thread& Scheduler::successor(Thread& thread) {
  RETREAD_CHECK(running_ == &task_of(thread));
  const std::lock_guard guard(lock_);
  settle();
  expire_deadlines();
  const bool hurries = settings_.wake_sleepers_early && earliest_deadline(true) != Wait::forever;
  if (ready_.empty() && hurries && strategy_.wakes_sleeper()) {
    clock_.advance_to(earliest_deadline(true));
    expire_deadlines();
  }
  if (director_ != nullptr) return *ask_director(&thread)->thread;
  return ready_.empty() ? thread : *choose()->thread;
}

void Scheduler::switch_to(Thread& thread, Thread& next) {
  RETREAD_CHECK(running_ == &task_of(thread));
  if (&next == &thread) return;
  {
    const std::lock_guard guard(lock_);
    give_token(&task_of(next));
    ready_.push_back(&thread);
  }
  await_token(task_of(thread));
}

Wakeup Scheduler::block(Thread& thread, const Wait& wait) {
  RETREAD_CHECK(running_ == &task_of(thread));
  Task& task = task_of(thread);
  {
    const std::lock_guard guard(lock_);
    task.wait = wait;
    task.blocked_at = clock_.now();
    task.blocked = true;
    blocked_.push_back(&task);
    pass_token();
  }
  await_token(task);
  return task.wakeup;
}

int Scheduler::wake(Address futex, int count, std::uint32_t bits) {
  const std::lock_guard guard(lock_);
  int woken = 0;
  for (std::size_t i = 0; i < blocked_.size() && woken < count;) {
    if (blocked_[i]->wait.futex == futex && (blocked_[i]->wait.bits & bits) != 0) {
      make_ready(*blocked_[i], Wakeup::woken);
      ++woken;
    } else {
      ++i;
    }
  }
  return woken;
}

void Scheduler::wake_all_futexes() {
  const std::lock_guard guard(lock_);
  for (Task* task : std::vector(blocked_)) {
    if (task->wait.futex != 0) make_ready(*task, Wakeup::woken);
  }
}

void Scheduler::leave(Thread& thread, bool only_for_signal) {
  RETREAD_CHECK(running_ == &task_of(thread));
  const std::lock_guard guard(lock_);
  if (director_ != nullptr) {
    settle();
    expire_deadlines();
  }
  task_of(thread).returned = false;
  task_of(thread).awaits_signal = only_for_signal;
  outside_.push_back(&task_of(thread));
  if (director_ == nullptr || ready_.empty()) {
    pass_token();
  } else {
    task_of(*ready_.front()).must_choose = true;
    give_token(&task_of(*ready_.front()));
  }
  unsettled_ = true;
}

void Scheduler::reenter(Thread& thread) {
  task_of(thread).returned = true;
  if (director_ != nullptr) {
    ++returns_;
    kernel::futex_wake(returns_);
  }
  {
    const std::lock_guard guard(lock_);
    if (running_ == nullptr) {
      const bool was_idle =
          director_ != nullptr && kernel::now() - idle_since_ >= kernel::nanoseconds_per_millisecond;
      if (was_idle) director_->woken_from_outside();
      pass_token();
    }
  }
  await_token(task_of(thread));
}

bool Scheduler::admit_returned() {
  return std::erase_if(outside_, [this](const Task* task) {
           const bool returned = task->returned;
           if (returned) ready_.push_back(task->thread);
           return returned;
         }) != 0;
}

// The kernel marks a thread as running before the call that wakes it returns.
void Scheduler::settle() {
  if (outside_.empty()) return;
  if (director_ != nullptr && std::exchange(unsettled_, false)) {
    const std::int64_t deadline = kernel::now() + longest_settling;
    for (const Task* task : outside_) {
      if (task->thread == current_thread) continue;  // it has yet to make its call
      for (std::uint32_t seen = returns_; !task->returned && is_running_in_kernel(*task->thread);
           seen = returns_) {
        if (kernel::now() >= deadline) break;
        kernel::futex_wait(returns_, seen, kernel::nanoseconds_per_millisecond / 20);
      }
    }
  }
  admit_returned();
}

bool Scheduler::await_return() {
  const std::int64_t start = kernel::now();
  const std::uint32_t seen = returns_;
  if (admit_returned()) return true;
  kernel::futex_wait(returns_, seen, std::min(longest_outside_wait, outside_patience_));
  outside_patience_ -= kernel::now() - start;
  return admit_returned();
}

void Scheduler::make_ready(Task& task, Wakeup reason) {
  const std::size_t was_blocked = std::erase(blocked_, &task);
  RETREAD_CHECK(was_blocked == 1 && task.blocked);
  task.blocked = false;
  task.wakeup = reason;
  ready_.push_back(task.thread);
}

std::int64_t Scheduler::earliest_deadline(bool sleeps_only) const {
  std::int64_t earliest = Wait::forever;
  for (const Task* task : blocked_) {
    if (!sleeps_only || task->wait.futex == 0) earliest = std::min(earliest, task->wait.deadline);
  }
  return earliest;
}

void Scheduler::expire_deadlines() {
  for (std::int64_t due = 0; (due = earliest_deadline(false)) != Wait::forever && due <= clock_.now();) {
    make_ready(**std::ranges::find(blocked_, due, [](Task* task) { return task->wait.deadline; }),
               Wakeup::timed_out);
  }
}

// Many programs keep a thread for signals, and nobody sends any to a run under a director.
bool Scheduler::may_skip_idle_time() const {
  const auto is_dormant = [this](const Task* task) { return director_ != nullptr && task->awaits_signal; };
  return !outside_events_ && std::ranges::all_of(outside_, is_dormant);
}

Scheduler::Task* Scheduler::choose() {
  settle();
  const std::int64_t end_of_sleep = settings_.wake_sleepers_early ? earliest_deadline(true) : Wait::forever;
  if (end_of_sleep != Wait::forever && !ready_.empty() && strategy_.wakes_sleeper())
    clock_.advance_to(end_of_sleep);
  expire_deadlines();
  if (ready_.empty() && may_skip_idle_time() && !blocked_.empty()) {
    const std::int64_t due = earliest_deadline(false);
    if (due == Wait::forever && outside_.empty() && settings_.end_on_deadlock) end_in_deadlock();
    if (due != Wait::forever) clock_.advance_to(due);
    expire_deadlines();
  }
  if (ready_.empty()) {
    idle_since_ = kernel::now();
    return nullptr;
  }
  if (director_ != nullptr) return ask_director(nullptr);
  const auto chosen = ready_.begin() + static_cast<std::ptrdiff_t>(strategy_.pick(ready_));
  Task* task = &task_of(**chosen);
  ready_.erase(chosen);
  return task;
}

void Scheduler::list_candidates(Thread* running) {
  candidates_.clear();
  if (running != nullptr) candidates_.push_back({running, Contender::State::running});
  for (Thread* thread : ready_) candidates_.push_back({thread, Contender::State::ready});
  offer_sleepers();
}

Scheduler::Task* Scheduler::ask_director(Thread* running) {
  list_candidates(running);
  if (!outside_.empty() && outside_patience_ > 0 && director_->awaits_outside(candidates_) &&
      await_return()) {
    list_candidates(running);
  }
  const Contender chosen = candidates_[director_->direct(candidates_)];
  Task& task = task_of(*chosen.thread);
  if (chosen.state == Contender::State::asleep) {
    hurried_ += task.wait.deadline - clock_.now();
    clock_.advance_to(task.wait.deadline);
    expire_deadlines();
  }
  std::erase(ready_, chosen.thread);
  return &task;
}

void Scheduler::offer_sleepers() {
  if (!clock_.is_virtual()) return;
  // A sleep that would end within an ordinary run is no watchdog's.
  const std::int64_t usually_left = director_->usual_length(clock_.elapsed()) - clock_.elapsed();
  std::int64_t horizon = clock_.now() + std::max(most_hurry - hurried_, usually_left);
  // A timed wait keeps half of its time for the threads that it waits for.
  for (const Task* task : blocked_) {
    if (task->only_passes_time() || task->wait.deadline == Wait::forever) continue;
    horizon = std::min(horizon, task->blocked_at + (task->wait.deadline - task->blocked_at) / 2);
  }
  const auto awake = static_cast<std::ptrdiff_t>(candidates_.size());
  for (const Task* task : blocked_) {
    if (task->only_passes_time() && task->wait.deadline <= horizon) {
      candidates_.push_back({task->thread, Contender::State::asleep});
    }
  }
  std::ranges::sort(candidates_.begin() + awake, candidates_.end(), {}, [](const Contender& sleeper) {
    return std::pair(task_of(*sleeper.thread).wait.deadline, sleeper.thread->id);
  });
}

void Scheduler::give_token(Task* task) {
  running_ = task;
  if (running_ == nullptr) return;
  RETREAD_CHECK(!task->blocked);
  running_->turn.store(1);
  if (running_->thread != current_thread) kernel::futex_wake(running_->turn);
}

void Scheduler::end_in_deadlock() const {
  Text text;
  text << "deadlock:";
  for (const Task* task : blocked_) {
    text << (task == blocked_.front() ? " thread " : ", thread ") << number_of(task->thread->id)
         << " waits on 0x" << Hex{task->wait.futex};
  }
  report(MessageKind::deadlock, text);
  if (runtime.session->keeps_backtraces)
    ask_supervisor({.topic = Question::Topic::dying, .signal = SIGKILL}, 10 * kernel::nanoseconds_per_second);
  for (;;) kernel::call(SYS_kill, kernel::call(SYS_getpid), SIGKILL);
}

void Scheduler::await_token(Task& task) {
  for (sleep_until_turn(task); std::exchange(task.must_choose, false); sleep_until_turn(task)) {
    const std::lock_guard guard(lock_);
    pass_token();
  }
  RETREAD_CHECK(running_ == &task);
}

void Scheduler::sleep_until_turn(Task& task) {
  while (task.turn.exchange(0) == 0) {
    if (!task.blocked) {
      kernel::futex_wait(task.turn, 0);
      continue;
    }
    // While the token is free, nobody else looks at the deadlines.
    std::int64_t patience = settings_.end_on_deadlock ? deadlock_grace : Wait::forever;
    if (task.wait.deadline != Wait::forever) {
      patience = std::max(task.wait.deadline - clock_.now(), kernel::nanoseconds_per_millisecond / 20);
      if (running_ != nullptr) patience = std::max(patience, kernel::nanoseconds_per_millisecond);
    }
    const timespec timeout = kernel::to_timespec(patience);
    const std::array<long, 6> arguments{kernel::to_word(&task.turn), FUTEX_WAIT_PRIVATE, 0,
                                        patience == Wait::forever ? 0 : kernel::to_word(&timeout)};
    const long result = retread_interruptible_syscall(SYS_futex, arguments.data(), &task.thread->held.number);
    if (task.turn.load() == 0) look_around(task, result == -ETIMEDOUT);
  }
}

void Scheduler::look_around(Task& task, bool timed_out) {
  const std::lock_guard guard(lock_);
  if (!task.blocked) return;
  if (task.thread->held.number != 0) make_ready(task, Wakeup::interrupted);
  if (running_ != nullptr) return;
  if (timed_out && task.wait.deadline != Wait::forever) clock_.advance_to(task.wait.deadline);
  if (!ready_.empty() || earliest_deadline(false) != Wait::forever) return pass_token();
  if (settings_.end_on_deadlock && outside_.empty() && kernel::now() - idle_since_ >= deadlock_grace)
    end_in_deadlock();
}

}  // namespace retread
