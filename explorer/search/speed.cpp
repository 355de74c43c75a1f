// Samples the space of thread speeds (Chen, Jiang, Xu, Ma and Lu, 2018).
//
// Two threads form the basis. One runs at the lowest or the highest speed while the other takes each other
// power of two, and the rest draw theirs. The first bases are the pairs among the main thread, its first
// worker and its last; later ones are drawn.
#include <fmt/core.h>

#include "explorer/in_process/choosers/speeds.h"
#include "explorer/search/search.h"

namespace retread::explorer {
namespace {

class SpeedSearch final : public Search {
 public:
  explicit SpeedSearch(const SearchSettings& settings) : settings_(settings), vector_(settings.shard.index) {}

  void passed(const Trace& trace, bool /*new_sites*/) override {
    if (!grain_) grain_ = patient_grain(trace);
    for (const Decision& decision : trace.decisions)
      threads_.insert({decision.from, {decision.from.process, decision.to}});
  }

  std::optional<Script> next() override {
    if (threads_.size() < 2) return std::nullopt;
    const std::uint64_t number = std::exchange(vector_, vector_ + settings_.shard.count);
    const auto [fixed, varied] = basis(number / vectors_per_basis);
    // The extremes come first.
    const std::uint64_t ratio = top_speed >> (number % vectors_per_basis / 2);
    const bool fixed_is_slow = number % 2 == 0;
    speeds_ = {{fixed, fixed_is_slow ? 1 : top_speed},
               {varied, static_cast<std::uint32_t>(fixed_is_slow ? ratio : top_speed / ratio)}};
    return Script{.chooser = {.kind = ChooserKind::speeds, .seed = mix(settings_.seed, number)},
                  .grain = *grain_,
                  .weights = speeds_};
  }

  [[nodiscard]] std::string aim() const override {
    if (speeds_.empty()) return {};
    return fmt::format("threads {} and {} ran at speeds {} and {}", number_of(speeds_[0].thread.thread),
                       number_of(speeds_[1].thread.thread), speeds_[0].count, speeds_[1].count);
  }

 private:
  static constexpr std::uint64_t vectors_per_basis = 2 * speed_doublings;

  [[nodiscard]] std::pair<ThreadName, ThreadName> basis(std::uint64_t number) const {
    const std::vector all(threads_.begin(), threads_.end());
    if (all.size() > 2 && number < 3) return {all[number == 0 ? 1 : 0], number == 1 ? all[1] : all.back()};
    Dice dice(mix(settings_.seed, number));
    const std::uint64_t first = dice.below(all.size());
    return {all[first], all[(first + 1 + dice.below(all.size() - 1)) % all.size()]};
  }

  const SearchSettings& settings_;
  std::uint64_t vector_;
  std::optional<Grain> grain_;
  std::set<ThreadName> threads_;
  std::vector<Weight> speeds_;
};

}  // namespace

std::unique_ptr<Search> make_speed(const SearchSettings& settings, Coverage& /*coverage*/) {
  return std::make_unique<SpeedSearch>(settings);
}

}  // namespace retread::explorer
