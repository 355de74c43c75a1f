#include "constraints/guards/in_process/warden.h"

#include "constraints/guards/in_process/provoker.h"
#include "constraints/guards/in_process/stack_sender.h"
#include "constraints/guards/in_process/stall.h"
#include "constraints/guards/in_process/stations.h"
#include "constraints/in_process/traits.h"
#include "events/sync.h"
#include "runtime/base/private_memory.h"
#include "runtime/loader.h"
#include "runtime/runtime.h"

namespace retread {
namespace {

constexpr unsigned key_bits = 8;
static_assert(slots_per_keyed_guard == 1U << key_bits && sizeof(Slot) == slot_size);
// A prime, so that no loop of the program's keeps in step with it.
constexpr std::uint32_t visits_per_sample = 61;
constexpr std::int64_t time_to_finish_an_access = 100'000;

Worker* worker_of(const Thread& thread) { return static_cast<Worker*>(thread.enforcer_state); }

class Warden final : public Enforcer {
 public:
  explicit Warden(const Plan& plan) : plan_(plan) {}

  // A later plan begins with the guards of the earlier. False if there is no memory for its others.
  bool adopt(const Plan& plan) {
    const std::span<PlannedGuard> added = plan.guards().subspan(slots_.size());
    std::size_t count = 1;
    for (const PlannedGuard& guard : added) count += guard.keyed ? slots_per_keyed_guard : 1;
    auto* slots = static_cast<Slot*>(private_memory::map(count * sizeof(Slot)));
    if (slots == nullptr) return false;
    plan_ = plan;
    for (const PlannedGuard& guard : added) {
      const bool is_common = guard.common_slots != 0;
      slots_.emplace_back(
          is_common ? pointer_to<Slot>(address_of(runtime.session) + guard.common_slots) : slots,
          guard.keyed ? slots_per_keyed_guard : 1);
      slots += slots_.back().size();
      if (guard.is_order && guard.keyed && !is_common) ordered_objects_.push_back(slots_.back());
      if (guard.forced && !provoker_) provoker_.emplace(plan_, workers_);
      // What must come first may have come long ago.
      for (Slot& slot : slots_.back()) {
        if (guard.is_order && is_late_) slot.done = UINT64_MAX;
      }
    }
    follows_heap = !ordered_objects_.empty();
    return true;
  }

  // For a program that has been running.
  void come_late() { is_late_ = true; }
  [[nodiscard]] bool follows(const Plan& plan) const { return &plan.header() == &plan_.header(); }

  [[nodiscard]] ProbeHooks::Light hook() const override { return at_probe; }
  void module_loaded(Module& module) override { open_stations(plan_, module); }

  void thread_created(Thread& child) override {
    Worker& worker = workers_.add(child);
    worker.id = child.id;
    worker.stack_begin = child.stack_begin;
    worker.stack_end = child.stack_begin + child.stack_size;
    child.enforcer_state = &worker;
  }

  void thread_ended(Thread& thread) override {
    Worker* worker = worker_of(thread);
    if (worker == nullptr) return;
    thread.enforcer_state = nullptr;
    leave_if(*worker, [](const Stay&) { return true; });
    worker->kernel_id = 0;
    worker->thread = nullptr;
  }

  void process_ending(Thread& thread) override {
    if (Worker* worker = worker_of(thread))
      leave_if(*worker, [this](const Stay& stay) { return guard_of(stay.region).common_slots != 0; });
  }

  void forked(Thread& survivor) override {
    if (provoker_) provoker_->forked();
    workers_.find([this, &survivor](Worker& worker) {
      for (const Stay& stay : worker.open()) {
        if (stay.slot != nullptr && guard_of(stay.region).common_slots == 0)
          std::ignore = stay.slot->revoke();
      }
      worker.stay_count = 0;
      worker.busy = false;
      worker.awaited_slot = nullptr;
      worker.awaited_mutex = 0;
      if (worker.thread != &survivor) worker.thread = nullptr;
      worker.id = survivor.id;
      return false;
    });
  }

  void before_sync(Thread& thread, const SyncCall& call) override {
    Worker* worker = worker_of(thread);
    if (worker == nullptr || call.patience == Patience::none) return;
    const SyncRole role = role_of(call.op);
    if (role == SyncRole::wait || role == SyncRole::join) return waiting(thread, WaitKind::outside);
    if (call.op != SyncOp::mutex_lock) return;
    worker->kernel_id = thread.kernel_id;
    worker->awaited_mutex = call.object;
    // The mutex's owner may be waiting for one of this thread's guards.
    for (const Stay& stay : worker->open()) {
      if (stay.hold.amount != 0 && (stay.slot->word & Slot::sleepers) != 0)
        wake_sleepers(*stay.slot, stay.slot->stir());
    }
  }

  void after_sync(Thread& thread) override {
    if (Worker* worker = worker_of(thread)) worker->awaited_mutex.store(0, std::memory_order_relaxed);
  }

  void waiting(Thread& thread, WaitKind kind) override {
    Worker* worker = worker_of(thread);
    if (worker == nullptr || worker->stay_count == 0 || worker->busy) return;
    worker->has_slept = true;
    if (kind != WaitKind::outside) return;
    leave_if(*worker,
             [this](const Stay& stay) { return stay.slot != nullptr && !plan_[stay.region].lasting; });
  }

  // A new object has no past. Keys are the addresses of words near an object's start.
  void allocated(Address block, std::size_t size) override {
    for (const std::span<Slot> slots : ordered_objects_) {
      for (Address key = block; key < block + std::min(size, longest_tracked_access); key += word_size) {
        if (Slot& slot = slot_for(slots, key); slot.done.load(std::memory_order_relaxed) == key + 1)
          slot.done = 0;
      }
    }
  }

 private:
  RETREAD_PROBE_HANDLER static void at_probe(Address address, Probe* probe) {
    Thread* thread = current_thread;
    Station* station = Station::at(*probe);
    if (thread == nullptr || station == nullptr) return;
    if (worker_of(*thread) == nullptr) [[unlikely]] {
      runtime.enforcer->thread_created(*thread);
    }
    Worker* worker = worker_of(*thread);
    if (worker->busy) return;
    const auto* frame = static_cast<const Address*>(__builtin_frame_address(0));
    worker->frame = {station->pc, address_of(frame + 2 + probe->size), frame[0]};
    worker->kernel_id = thread->kernel_id;
    static_cast<Warden*>(runtime.enforcer)->visit(*worker, *station, address);
    thread->in_region = worker->stay_count != 0;
  }

  static Slot& slot_for(std::span<Slot> slots, Address key) {
    return slots[(key * 0x9e37'79b9'7f4a'7c15 >> (64 - key_bits)) & (slots.size() - 1)];
  }

  [[nodiscard]] PlannedGuard& guard_of(RegionId region) const { return plan_.guards()[plan_[region].guard]; }

  [[nodiscard]] Address key_of(RegionId region, Address address) const {
    const PlannedGuard& guard = guard_of(region);
    const Address key = guard.keyed ? address + plan_[region].offset : 0;
    // Processes may see their memory at different pages.
    return guard.common_slots != 0 ? key % page_size : key;
  }
  Slot& slot_of(RegionId region, Address address) {
    return slot_for(slots_[plan_[region].guard], key_of(region, address));
  }

  void visit(Worker& worker, Station& station, Address address) {
    worker.busy = true;
    std::atomic_signal_fence(std::memory_order_seq_cst);
    for (const auto [kind, region, successor] : station.steps) {
      Stay* stay = worker.stay_in(region);
      if (kind == PlannedStep::Kind::leave) {
        // To let a waiter in between two instructions would open a window that is all but shut without
        // guards.
        if (stay != nullptr && (successor == RegionId::none || stay->slot != &slot_of(successor, address)))
          leave(worker, *stay);
      } else if (kind == PlannedStep::Kind::leave_all) {
        leave_if(worker, [this, guard = plan_[region].guard](const Stay& one) {
          return plan_[one.region].guard == guard;
        });
      } else if (kind == PlannedStep::Kind::pause) {
        if (stay != nullptr && stay->slot != nullptr) provoker_->pause(worker, *stay);
      } else if (stay == nullptr && (kind == PlannedStep::Kind::arm || !plan_[region].needs_arming)) {
        stay = begin_stay(worker, region);
      }
      if (kind == PlannedStep::Kind::enter && stay != nullptr && stay->slot == nullptr)
        enter(worker, *stay, address);
    }
    if (--worker.until_sample == 0) sample(worker, station);
    std::atomic_signal_fence(std::memory_order_seq_cst);
    worker.busy = false;
  }

  Stay* begin_stay(Worker& worker, RegionId region) {
    const PlannedGuard& guard = guard_of(region);
    if (!(guard.on.load(std::memory_order_relaxed) || guard.forced) || rests ||
        plan_.header().enforcement.load(std::memory_order_relaxed) == Enforcement::off) {
      return nullptr;
    }
    if (worker.stay_count == Worker::most_stays) [[unlikely]] {
      // Regions that an exception has left, and those whose exits the budget has taken away, pile up.
      leave(worker, worker.stays.front());
    }
    return &(worker.stays[worker.stay_count++] = {.region = region});
  }

  void enter(Worker& worker, Stay& stay, Address address) {
    const PlannedRegion& region = plan_[stay.region];
    const PlannedGuard& guard = guard_of(stay.region);
    stay.key = key_of(stay.region, address);
    stay.slot = &slot_for(slots_[region.guard], stay.key);
    ++worker.entries;
    worker.has_slept = false;
    if (guard.forced) [[unlikely]] {
      provoker_->entering(worker, stay);
      if (region.role == Role::first) provoker_->pause(worker, stay);
      if (!guard.on) return;
    }
    const Stay* outer = worker.holder_of(*stay.slot);
    const Slot::Hold own = outer == nullptr ? Slot::Hold() : outer->hold;
    if (!Stall::try_enter(region.role, stay, own)) [[unlikely]] {
      if (provoker_) provoker_->stalled(worker);
      if (const std::optional<Violation> violation = Stall(plan_, workers_, worker, stay).run(own))
        report(worker, *violation);
    }
    // Threads that only pass the guard hold nothing to be waited for, and one may be at its access just now.
    if (region.lasting && stay.hold.amount == Slot::exclusive) [[unlikely]] {
      kernel::FutexWord never{};
      runtime.stalling->hold(*worker.thread, never, 0, time_to_finish_an_access);
    }
  }

  void leave(Worker& worker, Stay& stay) {
    const Stay left = stay;
    std::copy(&stay + 1, worker.open().data() + worker.stay_count, &stay);
    --worker.stay_count;
    if (left.slot == nullptr) return;
    Slot& slot = *left.slot;
    if (plan_[left.region].role == Role::first) {
      if (slot.done != left.key + 1) slot.done = left.key + 1;
      if ((slot.word & Slot::sleepers) != 0) wake_sleepers(slot, slot.stir());
    } else if (left.hold.amount != 0) {
      // A region that began inside this one has relied on its hold.
      const auto heir = std::ranges::find_if(worker.open(), [&slot](const Stay& inner) {
        return inner.slot == &slot && inner.hold.amount == 0;
      });
      if (heir != worker.open().end()) {
        heir->hold = left.hold;
      } else {
        if ((slot.word.load(std::memory_order_relaxed) & Slot::sleepers) != 0) [[unlikely]]
          worker.processor_time_at_release = worker.processor_time();
        wake_sleepers(slot, slot.release(left.hold));
      }
    }
    if (provoker_ && worker.busy && guard_of(left.region).forced) provoker_->leaving(worker);
  }

  template <typename Predicate>
  void leave_if(Worker& worker, Predicate leaves) {
    for (std::size_t index = worker.stay_count; index-- > 0;) {
      if (leaves(worker.stays[index])) leave(worker, worker.stays[index]);
    }
  }

  // Charges the guards for the visits since the last sample, and notices those that the budget has dropped.
  [[gnu::noinline]] void sample(Worker& worker, Station& station) {
    worker.until_sample = visits_per_sample;
    bool is_needed = false;
    for (const auto [kind, region, successor] : station.steps) {
      PlannedGuard& guard = guard_of(region);
      const Stay* stay = kind == PlannedStep::Kind::enter ? worker.stay_in(region) : nullptr;
      const bool took = stay != nullptr && stay->hold.amount != 0;
      guard.probe_time.fetch_add(visits_per_sample * (took ? nanoseconds_per_take : nanoseconds_per_step),
                                 std::memory_order_relaxed);
      is_needed |= !guard.dropped;
    }
    if (is_needed || station.bypassed) return;
    station.bypass();
    // Their holders may never come to an exit now.
    for (const auto [kind, region, successor] : station.steps) {
      for (Slot& slot : slots_[plan_[region].guard]) {
        if (slot.word != 0) wake_sleepers(slot, slot.revoke());
      }
    }
  }

  [[gnu::noinline]] void report(Worker& worker, Violation violation) {
    const auto post = [&](Outcome outcome) {
      if (plan_.header().sends_stacks) send_stack(worker, runtime.session->mailbox);
      Violation message = violation;
      message.outcome = outcome;
      runtime.session->mailbox.post(MessageKind::observer,
                                    {pointer_to<const char>(address_of(&message)), sizeof message});
    };
    const PlannedGuard& guard = guard_of(violation.region);
    PlannedRegion::Tally& tally =
        plan_[violation.region].tallies[static_cast<std::size_t>(violation.outcome)];
    // After one that could not be rolled back, a presumed guard is not worth stopping the program for again.
    const bool is_only_way = guard.stall_limit == 0;
    const bool looks_harmful = guard.stake >= Stake::damage && !guard.is_order;
    if (violation.outcome == Outcome::unresolved && runtime.session->succession.armed &&
        (guard.proven || (tally.count == 0 && (is_only_way || looks_harmful)))) {
      post(Outcome::rolled_back);
      runtime.stalling->about_to_violate(*worker.thread, !guard.proven && !is_only_way, guard.is_order);
    }
    if (tally.count == 0) post(violation.outcome);
    if (const std::int64_t until = plan_.header().observes_until;
        until != 0 && runtime.stalling->now() <= until)
      guard_of(violation.region).last_observed = runtime.stalling->now();
    tally.nanoseconds += violation.nanoseconds;
    ++tally.count;
  }

  Plan plan_;
  std::vector<std::span<Slot>> slots_;            // by guard
  std::vector<std::span<Slot>> ordered_objects_;  // those of the keyed orders
  Workers workers_;
  std::optional<Provoker> provoker_;
  bool is_late_ = false;
};

Plan plan_in(const Session& session) {
  const Address start = address_of(&session) + session.guards.offset;
  return {start, *pointer_to<PlanHeader>(start)};
}

Warden* make_warden(Session& session, bool is_late) {
  auto* warden = new Warden(plan_in(session));
  if (is_late) warden->come_late();
  if (!warden->adopt(plan_in(session))) {
    const Violation notice{.kind = ViolationKind::protection_off, .outcome = Outcome::observed};
    session.mailbox.post(MessageKind::observer, {pointer_to<const char>(address_of(&notice)), sizeof notice});
    return nullptr;
  }
  prepare_to_send_stacks();
  return warden;
}

}  // namespace

Enforcer* make_enforcer(Session& session) { return make_warden(session, false); }

Enforcer* make_late_enforcer(Session& session) { return make_warden(session, true); }

Refit refit_guards() {
  Session& session = *runtime.session;
  auto* warden = static_cast<Warden*>(runtime.enforcer);
  if (session.guards.size == 0 || (warden != nullptr && warden->follows(plan_in(session))))
    return Refit::done;
  if (current_thread == nullptr || is_probing()) return Refit::later;
  if (warden == nullptr) {
    runtime.enforcer = make_warden(session, true);
    if (runtime.enforcer == nullptr) return Refit::failed;
  } else {
    warden->come_late();
    if (!warden->adopt(plan_in(session))) return Refit::failed;
  }
  return probe_again(*current_thread) ? Refit::done : Refit::failed;
}

}  // namespace retread
