// Maple's active scheduler: it tries to make one iRoot happen.
//
// Threads have strict priorities in the order of their creation, or in the opposite order for the
// complementary schedule. The state is how many of the idiom's roles have been played, and by which threads
// on which addresses.
//
// At first a thread that comes to either of the first two roles is held, until a second thread comes to the
// other. If only held threads are left, one of them has to go on. Once the first role has been played the
// scheduler is in watch mode: the thread that is due runs first, and its partner is held, as is any thread
// that is about to come between the two ends of a dependence. When one does all the same, or when the
// vulnerability window has passed, the attempt is given up and the next begins.
#pragma once

#include <vector>

#include "explorer/in_process/choosers/chooser.h"

namespace retread::explorer {

class ActiveScheduler final : public HoldingChooser {
 public:
  ActiveScheduler(std::uint64_t seed, const IRoot& iroot, std::uint64_t window, bool youngest_first)
      : seed_(seed), iroot_(iroot), window_(window), youngest_first_(youngest_first) {}

  void created(Actor& actor) override { actors_.push_back(&actor); }

  std::size_t choose(const Choice& choice) override {
    if (choice.occasion == Occasion::ended) {
      std::erase(actors_, &choice.last);
      if (has_role_left(choice.last)) attempt_ = {};
    }
    return HoldingChooser::choose(choice);
  }

  void performed(const Actor& actor, const Deed& deed) override {
    if (exposed_ || deed.site == SiteKey::none || deed.kind > EventType::unlock) return;
    if (attempt_.played != 0 && !continues(actor, deed)) attempt_ = {};
    if (!fits(attempt_.played, actor, deed.site, deed.address)) return;
    const Role role = idiom_.roles()[attempt_.played++];
    if (attempt_.threads[role.thread] == nullptr) attempt_.since[role.thread] = deed.steps;
    attempt_.threads[role.thread] = &actor;
    attempt_.addresses[role.location] = deed.address;
    exposed_ = attempt_.played == idiom_.size;
  }

  [[nodiscard]] bool exposed() const { return exposed_; }

 private:
  struct Attempt {
    std::size_t played = 0;
    std::array<const Actor*, 2> threads{};
    std::array<Address, 2> addresses{};
    std::array<std::uint64_t, 2> since{};  // each thread's steps at its first role
  };

  // Whether `value` may take place `index` of two that must differ.
  template <typename Value>
  static bool may_bind(const std::array<Value, 2>& bound, std::size_t index, Value value) {
    return bound[index] == Value{} ? bound[1 - index] != value : bound[index] == value;
  }

  [[nodiscard]] bool fits(std::size_t index, const Actor& actor, SiteKey site, Address address) const {
    const Role role = idiom_.roles()[index];
    return site == iroot_.sites[index] && may_bind(attempt_.threads, role.thread, &actor) &&
           may_bind(attempt_.addresses, role.location, address);
  }

  [[nodiscard]] bool has_role_left(const Actor& actor) const {
    return std::ranges::any_of(idiom_.roles().subspan(attempt_.played),
                               [&](Role role) { return attempt_.threads[role.thread] == &actor; });
  }

  // For an access that plays no role.
  [[nodiscard]] bool spoils(const Actor& actor, Address address, bool writes) const {
    if (&actor == attempt_.threads[0] && has_role_left(actor)) {
      return address == attempt_.addresses[0] || address == attempt_.addresses[1];
    }
    return writes && std::ranges::any_of(idiom_.arrows(), [&](Arrow arrow) {
             return arrow.from < attempt_.played && attempt_.played <= arrow.to &&
                    attempt_.addresses[idiom_.roles()[arrow.from].location] == address;
           });
  }

  [[nodiscard]] bool continues(const Actor& actor, const Deed& deed) const {
    const std::uint64_t since = attempt_.since[&actor == attempt_.threads[0] ? 0 : 1];
    if (has_role_left(actor) && deed.steps - since > window_) return false;
    return fits(attempt_.played, actor, deed.site, deed.address) ||
           !spoils(actor, deed.address, deed.kind != EventType::read);
  }

  [[nodiscard]] bool has_partner(const Actor& actor) const {
    const bool same_location = idiom_.roles()[0].location == idiom_.roles()[1].location;
    return std::ranges::any_of(actors_, [&](const Actor* other) {
      return other != &actor && other->operation.site == iroot_.sites[1] &&
             (other->operation.address == actor.operation.address) == same_location;
    });
  }

  [[nodiscard]] Standing standing_of(const Actor& actor) const override {
    const Operation& operation = actor.operation;
    if (exposed_) return Standing::ordinary;
    if (attempt_.played == 0) {
      if (operation.site == iroot_.sites[0] && has_partner(actor)) return Standing::urgent;
      const bool is_candidate = operation.site == iroot_.sites[0] || operation.site == iroot_.sites[1];
      return is_candidate ? Standing::held : Standing::ordinary;
    }
    if (fits(attempt_.played, actor, operation.site, operation.address)) return Standing::urgent;
    if (&actor == attempt_.threads[idiom_.roles()[attempt_.played].thread]) return Standing::urgent;
    if (&actor == attempt_.threads[0] || &actor == attempt_.threads[1]) return Standing::held;
    const bool intrudes = operation.site != SiteKey::none &&
                          spoils(actor, operation.address, operation.kind != Operation::Kind::read);
    return intrudes ? Standing::held : Standing::ordinary;
  }

  // Of held threads, one that loses nothing by going on comes first. Among those, chance arbitrates.
  [[nodiscard]] std::uint64_t priority_of(const Actor& actor) const override {
    constexpr std::uint64_t preferred = std::uint64_t{1} << 63U;
    const Operation& operation = actor.operation;
    if (standing_of(actor) == Standing::held) {
      const bool harmless =
          attempt_.played == 0 ? operation.site == iroot_.sites[0] : !spoils(actor, operation.address, true);
      return (harmless ? preferred : 0) | mix(mix(seed_, actor.name.thread), actor.points) >> 1U;
    }
    const std::uint32_t age = youngest_first_ ? number_of(actor.name.thread) : ~number_of(actor.name.thread);
    return (actor.asleep ? 0 : preferred) | age;
  }

  std::uint64_t seed_;
  IRoot iroot_;
  const Idiom& idiom_ = iroot_.description();
  std::uint64_t window_;
  bool youngest_first_;
  std::vector<const Actor*> actors_;
  Attempt attempt_;
  bool exposed_ = false;
};

}  // namespace retread::explorer
