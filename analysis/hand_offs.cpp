#include "analysis/hand_offs.h"

namespace retread::analysis {
namespace {

// Or else the later store.
const Operation& load_in(const Report& race) {
  return race.operations.front().kind == AccessKind::read ? race.operations.front() : race.operations.back();
}

}  // namespace

HandOffs::HandOffs(std::span<const Memo> memos) {
  for (const Memo& memo : memos) memos_[memo.key] |= memo.bits;
}

bool HandOffs::has_sign(const Operation& store, StoreSign sign) const {
  const auto known = memos_.find(key_of(Topic::stores, name_of(store.instruction)));
  return known != memos_.end() && (known->second & sign) != 0;
}

HandOffs::Shape HandOffs::shape_of(const Report& race) {
  const Operation& other = load_in(race);
  const Operation& store =
      &other == &race.operations.back() ? race.operations.front() : race.operations.back();
  // Freeing the flag races with it for as long as the hand-off is unknown.
  if (store.form == Form::free || other.form == Form::free) return Shape::neutral;
  if (store.form != Form::word || other.form != Form::word || has_sign(store, store_modifies))
    return Shape::careless;
  if (other.kind == AccessKind::write) {
    // So does taking the flag down.
    return has_sign(other, store_follows_test) ? Shape::neutral : Shape::careless;
  }
  if (memos_.contains(key_of(Topic::test_and_set, name_of(other.instruction), name_of(store.instruction))))
    return Shape::careless;
  // Two threads that change and read a variable under different locks believe that they exclude each other.
  if (!store.locks.empty() && !other.locks.empty() && !has_sign(store, store_fills_zero))
    return Shape::careless;
  // What a flag guards is read after the decision.
  const LoadUse use = use_of_load_at(other.stack, racing_loads_[other.instruction.module]);
  // A pointer that is followed unchecked must be valid in either order.
  if (use == LoadUse::other || (use == LoadUse::addresses && has_sign(store, store_fills_null)))
    return Shape::careless;
  return has_sign(store, store_ends_work) ? Shape::hand_off : Shape::neutral;
}

std::vector<const Report*> HandOffs::among(std::span<const Report* const> races) {
  const auto variable_of = [](const Report* race) {
    return std::pair(race->process, race->operations.front().object.address);
  };
  for (const Report* race : races) {
    const Operation& load = load_in(*race);
    if (load.kind == AccessKind::read) racing_loads_[load.instruction.module].insert(load.instruction.offset);
  }
  std::vector<const Report*> hand_offs;
  std::set<Spot> careless_loads;
  std::set<std::pair<std::uint32_t, Address>> careless;
  for (const Report* race : races) {
    const Shape shape = shape_of(*race);
    if (shape == Shape::hand_off) hand_offs.push_back(race);
    if (shape == Shape::careless) careless.insert(variable_of(race));
  }
  // An instruction reads the same field in each object.
  for (const Report* race : races) {
    if (careless.contains(variable_of(race))) careless_loads.insert(load_in(*race).instruction);
  }
  std::erase_if(hand_offs,
                [&](const Report* race) { return careless_loads.contains(load_in(*race).instruction); });
  return hand_offs;
}

}  // namespace retread::analysis
