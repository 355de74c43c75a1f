// The analysis's link with the `retread` process: it names sites, reads the briefing, and posts what is
// found.
#pragma once

#include "analysis/in_process/analysis.h"
#include "analysis/in_process/messages.h"
#include "recorder/in_process/codec.h"
#include "replayer/in_process/turns.h"
#include "runtime/probes/shortcuts.h"
#include "runtime/runtime.h"

namespace retread {

class AnalysisCourier final : public analysis::Host {
 public:
  AnalysisCourier(Session& session, const std::vector<const Thread*>& living)
      : session_(session),
        living_(living),
        orders_(session.view<analysis::Briefing>(session.attachment).front().orders),
        memos_(session.view<analysis::Memo>({session.attachment.offset + sizeof(analysis::Briefing),
                                             session.attachment.size - sizeof(analysis::Briefing)})) {}

  [[nodiscard]] const analysis::Orders& orders() const { return orders_; }
  void serve(const analysis::Analysis& analysis) {
    analysis_ = &analysis;
    thread_names_ = {};
  }

  void name_thread(ThreadId thread, Address text) {
    analysis::ThreadName& name = thread_names_[number_of(thread)] = {};
    for (std::size_t index = 0; index + 1 < name.size(); ++index) {
      name[index] = pointer_to<const char>(text)[index];
      if (name[index] == '\0') break;
    }
  }

  // A call goes by its last byte, so that a wrapper can find it from the return address.
  SiteId site_at(Address pc, std::size_t call_length = 1) {
    const Address last = pc + call_length - 1;
    SiteId& site = sites_by_pc_[last];
    if (site == SiteId::unknown) {
      site = static_cast<SiteId>(sites_.size());
      sites_.push_back({spot_at(last)});
    }
    if (call_length > 1) named(site).bytes_before = call_length - 1;
    return site;
  }
  // Other code may come to lie at the same addresses.
  void forget_code() { sites_by_pc_ = {}; }

  analysis::SiteNames names_of(SiteId site) override {
    const auto& [spot, bytes_before] = named(site);
    return {name_of(Spot{spot.module, spot.offset - bytes_before}), name_of(spot)};
  }

  void memorise(analysis::Memo memo) override { post(memo); }

  std::uint64_t recall(std::uint64_t key) override {
    const auto found = std::ranges::lower_bound(memos_, key, {}, &analysis::Memo::key);
    return found != memos_.end() && found->key == key ? found->bits : 0;
  }

  void repeats_lapse() override { close_shortcuts(); }

  // Those on the instruction, or else on the global variable that it touches.
  std::uint64_t verdicts_on(SiteId site, Address address) {
    const std::uint64_t own = verdicts_on(named(site).spot);
    return own != 0 ? own : verdicts_on(spot_at(address));
  }

  void name_atomic(const analysis::Access& access) {
    note_ = {.role = Note::Role::atomic_instruction,
             .kind = access.kind,
             .form = access.form,
             .home = static_home(access.address)};
    set_stack(access.site, analysis::CallStacks::Id::empty);
    post(note_);
  }

  // Returns its name. Each process describes a place once.
  std::uint64_t name_place(SiteId site, analysis::CallStacks::Id calls) {
    std::uint64_t& name = places_[key_of(site, calls)];
    if (name != 0) return name;
    note_ = {.role = Note::Role::place};
    set_stack(site, calls);
    for (const Spot& spot : note_.stack) name = key_of(name, spot.module, spot.offset);
    note_.event = name;
    post(note_);
    return name;
  }

  void found(const analysis::Finding& finding) override {
    for (const analysis::Witness& witness : finding.witnesses) {
      begin_note(Note::Role::witness, witness.address);
      note_.process = static_cast<std::uint32_t>(runtime.process.link.process);
      note_.thread = witness.thread;
      note_.thread_name = thread_names_[number_of(witness.thread)];
      note_.kind = witness.kind;
      note_.form = witness.form;
      set_stack(witness.place.site, witness.place.calls);
      post(note_);
      for (const analysis::Hold& hold : analysis_->lock_sets().items(witness.place.locks)) {
        begin_note(Note::Role::held_lock, hold.lock);
        note_.kind = hold.shared ? AccessKind::read : AccessKind::write;
        set_stack(hold.site, hold.calls);
        post(note_);
      }
    }
    begin_note(Note::Role::conclusion, finding.witnesses.front().address);
    note_.detector = finding.detector;
    finding.title.copy(note_.title.data(), note_.title.size() - 1);
    note_.predicted = finding.predicted;
    note_.process = static_cast<std::uint32_t>(runtime.process.link.process);
    const Thread& thread = last_mover(finding);
    note_.thread = thread.id;
    note_.event = track_of(thread).events_done;
    post(note_);
  }

 private:
  using Home = analysis::Home;
  using Note = analysis::Note;
  using Spot = analysis::Spot;

  static_assert(sizeof(Note) <= Message::capacity);

  struct Named {
    Spot spot;
    std::size_t bytes_before = 0;  // of the same instruction
  };

  // What comes to light as the process ends has nothing to do with the thread that ends it.
  [[nodiscard]] const Thread& last_mover(const analysis::Finding& finding) const {
    const auto last = std::ranges::find(living_, finding.witnesses.back().thread, &Thread::id);
    const bool takes_part =
        std::ranges::count(finding.witnesses, current_thread->id, &analysis::Witness::thread) != 0;
    return takes_part || last == living_.end() ? *current_thread : **last;
  }

  Named& named(SiteId site) { return sites_[static_cast<std::size_t>(site)]; }

  std::uint64_t verdicts_on(const Spot& spot) {
    return recall(key_of(analysis::Topic::instruction, name_of(spot)));
  }

  static Spot spot_at(Address address) {
    const Module* module = module_at(address);
    return module == nullptr ? Spot{} : Spot{analysis::module_key(module->build_id), address - module->base};
  }

  static Home static_home(Address address) {
    const Spot spot = spot_at(address);
    return {spot.module != 0 ? Home::Kind::module : Home::Kind::unknown, ThreadId::none, address, spot};
  }

  // Starts a note about some data, with the stack of its allocation.
  void begin_note(Note::Role role, Address address) {
    note_ = {.role = role, .home = static_home(address)};
    if (note_.home.kind == Home::Kind::module) return;
    for (const Thread* thread : living_) {
      constexpr std::size_t farthest = std::size_t{1} << 16U;
      if (thread->handle - address - 1 >= farthest || address - thread->stack_begin < thread->stack_size)
        continue;
      note_.home = {Home::Kind::thread_local_storage,
                    thread->id,
                    address,
                    {analysis::module_key(runtime.first_module->build_id), thread->handle - address}};
      if (const auto block = analysis_->block_at(address);
          !block || block->is_stack || block->start + block->size > thread->handle)
        return;
    }
    if (const auto block = analysis_->block_at(address)) {
      note_.home = {block->is_stack ? Home::Kind::stack : Home::Kind::heap,
                    block->thread,
                    address,
                    {0, address - block->start},
                    block->size};
      set_stack(SiteId::unknown, block->calls);
    }
  }

  void set_stack(SiteId site, analysis::CallStacks::Id calls) {
    std::vector<SiteId> frames = analysis_->call_stacks().items(calls);
    if (frames.empty() || frames.front() != site) frames.insert(frames.begin(), site);
    note_.stack = {};
    std::size_t depth = 0;
    for (const SiteId frame : frames) {
      const Spot& spot = named(frame).spot;
      if (spot.module != 0 && depth < note_.stack.size()) note_.stack[depth++] = spot;
    }
  }

  template <typename Item>
  void post(const Item& item) {
    constexpr std::int64_t patience = 60 * kernel::nanoseconds_per_second;
    session_.mailbox.post(MessageKind::observer, text_of(bytes_of(item)), patience);
  }

  Session& session_;
  const std::vector<const Thread*>& living_;
  analysis::Orders orders_;
  std::span<const analysis::Memo> memos_;
  const analysis::Analysis* analysis_ = nullptr;
  std::vector<Named> sites_ = std::vector<Named>(1);
  FlatMap<SiteId> sites_by_pc_;
  FlatMap<std::uint64_t> places_;
  FlatMap<analysis::ThreadName> thread_names_;
  Note note_;  // too large for the program's stacks
};

}  // namespace retread
