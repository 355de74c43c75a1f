#include "analysis/joint_analysis.h"

namespace retread::analysis {
namespace {

// The others need all that a thread does.
Orders joint(Orders orders) {
  orders.detectors &= detector_named("hb") | detector_named("deadlock") | detector_named("lockset");
  return orders;
}

}  // namespace

JointAnalysis::JointAnalysis(Orders orders, std::function<void(const Note&)> post)
    : post_(std::move(post)), analysis_(joint(orders), *this) {}

void JointAnalysis::add_place(const Note& place) {
  SiteId& site = sites_[place.event];
  if (site != SiteId::unknown) return;
  site = static_cast<SiteId>(stacks_.size());
  stacks_.emplace_back(place.stack.begin(), std::ranges::find(place.stack, 0, &Spot::module));
}

ThreadId JointAnalysis::new_thread(std::uint32_t process, ThreadId own) {
  actors_.push_back({process, own});
  return threads_[key_of(process, own)] = static_cast<ThreadId>(actors_.size() - 1);
}

// It may have begun before the relay was open.
ThreadId JointAnalysis::thread_of(std::uint32_t process, ThreadId own) {
  if (const ThreadId* known = threads_.find(key_of(process, own))) return *known;
  const ThreadId thread = new_thread(process, own);
  analysis_.thread_created(ThreadId::none, thread);
  return thread;
}

void JointAnalysis::add(const RelayedDeed& relayed) {
  Deed deed = relayed.deed;
  Address& address = deed.access.address;
  deed.thread = thread_of(relayed.process, deed.thread);
  actors_[number_of(deed.thread)].event = relayed.event;
  if (deed.kind == Deed::Kind::creates)
    address = number_of(new_thread(relayed.process, static_cast<ThreadId>(address)));
  if (deed.kind == Deed::Kind::joins)
    address = number_of(thread_of(relayed.process, static_cast<ThreadId>(address)));
  if (relayed.place != 0) deed.access.site = sites_[relayed.place];
  analysis_.repeat(deed);
}

Note JointAnalysis::note_on(Note::Role role, ThreadId thread, Address name, SiteId site) const {
  constexpr Address own_bits = (Address{1} << 48U) - 1;
  const Actor& actor = actors_[number_of(thread)];
  Note note{.role = role,
            .thread = actor.thread,
            .home = {.address = name >> 63U != 0 ? name : name & own_bits},
            .process = actor.process,
            .event = actor.event};
  std::ranges::copy(stacks_[number_of(site)], note.stack.begin());
  return note;
}

void JointAnalysis::found(const Finding& finding) {
  constexpr unsigned most_stacks = 64;
  const auto process_of = [this](const Witness& witness) {
    return actors_[number_of(witness.thread)].process;
  };
  std::uint64_t instructions = finding.detector;
  bool spans_processes = false;
  for (const Witness& witness : finding.witnesses) {
    const std::vector<Spot>& stack = stacks_[number_of(witness.place.site)];
    instructions += stack.empty() ? 0 : name_of(stack.front());
    spans_processes |= process_of(witness) != process_of(finding.witnesses.front());
  }
  if (!spans_processes || ++findings_[instructions] > most_stacks) return;
  for (const Witness& witness : finding.witnesses) {
    Note note = note_on(Note::Role::witness, witness.thread, witness.address, witness.place.site);
    note.kind = witness.kind;
    note.form = witness.form;
    post_(note);
    for (const Hold& hold : analysis_.lock_sets().items(witness.place.locks)) {
      note = note_on(Note::Role::held_lock, witness.thread, hold.lock, hold.site);
      note.kind = hold.shared ? AccessKind::read : AccessKind::write;
      post_(note);
    }
  }
  Note note = note_on(Note::Role::conclusion, finding.witnesses.back().thread, 0, SiteId::unknown);
  note.detector = finding.detector;
  finding.title.copy(note.title.data(), note.title.size() - 1);
  note.predicted = finding.predicted;
  post_(note);
}

}  // namespace retread::analysis
