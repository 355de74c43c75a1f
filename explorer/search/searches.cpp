// The list of strategies, and the two that need nothing but a fresh seed for each run.
#include <utility>

#include "explorer/search/chess.h"
#include "explorer/search/guided.h"

namespace retread::explorer {
namespace {

class RandomSearch final : public Search {
 public:
  explicit RandomSearch(std::uint64_t seed) : dice_(seed) {}

  std::optional<Script> next(const Knowledge& /*knowledge*/) override {
    return Script{{.kind = ChooserKind::random, .seed = dice_.next()}};
  }

 private:
  Dice dice_;
};

// The depth of the bug is unknown, so the depths at which most bugs lie take turns.
class PctSearch final : public Search {
 public:
  explicit PctSearch(std::uint64_t seed) : dice_(seed) {}

  void passed(const Trace& trace, bool /*new_sites*/) override {
    length_ = std::max(length_, static_cast<std::uint32_t>(trace.decisions.size()));
  }
  std::optional<Script> next(const Knowledge& /*knowledge*/) override {
    depth_ = depth_ % deepest + 1;
    return Script{{.kind = ChooserKind::pct, .seed = dice_.next(), .depth = depth_, .length = length_}};
  }

 private:
  static constexpr std::uint32_t deepest = 3;

  Dice dice_;
  std::uint32_t depth_ = 0;
  std::uint32_t length_ = 0;
};

template <typename Kind>
std::unique_ptr<Search> make([[maybe_unused]] std::uint64_t seed) {
  if constexpr (std::constructible_from<Kind, std::uint64_t>) {
    return std::make_unique<Kind>(seed);
  } else {
    return std::make_unique<Kind>();
  }
}

constexpr std::array all_searches{
    NamedSearch{"default", make<GuidedSearch>},
    NamedSearch{"random", make<RandomSearch>},
    NamedSearch{"pct", make<PctSearch>},
    NamedSearch{"chess", make<ChessSearch>},
};

}  // namespace

std::span<const NamedSearch> searches() { return all_searches; }

}  // namespace retread::explorer
