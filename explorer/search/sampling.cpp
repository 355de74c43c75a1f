// The two searches that need little but a fresh seed for each run.
#include "explorer/search/search.h"

namespace retread::explorer {
namespace {

class RandomSearch final : public Search {
 public:
  explicit RandomSearch(const SearchSettings& settings) : dice_(settings.own_seed()) {}

  std::optional<Script> next() override {
    return Script{{.kind = ChooserKind::random, .seed = dice_.next()}};
  }

 private:
  Dice dice_;
};

// Unless the depth of the bug is given, the depths at which most bugs lie take turns.
class PctSearch final : public Search {
 public:
  explicit PctSearch(const SearchSettings& settings) : dice_(settings.own_seed()), depth_(settings.depth) {}

  void passed(const Trace& trace, bool /*new_sites*/) override {
    if (!grain_) grain_ = patient_grain(trace);
    length_ = std::max(length_, static_cast<std::uint32_t>(trace.decisions.size()));
  }

  std::optional<Script> next() override {
    const auto depth = static_cast<std::uint32_t>(depth_.value_or(runs_++ % deepest + 1));
    return Script{{.kind = ChooserKind::pct, .seed = dice_.next(), .depth = depth, .length = length_},
                  *grain_};
  }

 private:
  static constexpr std::uint32_t deepest = 3;

  Dice dice_;
  std::optional<std::uint64_t> depth_;
  std::optional<Grain> grain_;
  std::uint64_t runs_ = 0;
  std::uint32_t length_ = 0;
};

}  // namespace

std::unique_ptr<Search> make_random(const SearchSettings& settings, Coverage& /*coverage*/) {
  return std::make_unique<RandomSearch>(settings);
}

std::unique_ptr<Search> make_pct(const SearchSettings& settings, Coverage& /*coverage*/) {
  return std::make_unique<PctSearch>(settings);
}

}  // namespace retread::explorer
