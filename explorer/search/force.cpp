// Forces each unserializable triple that one run predicts, and says what that changes.
//
// The reference run follows the user's recording, or else takes the default schedule. It is made twice, since
// an output or a path that differs by itself says nothing about a triple.
#include <fmt/format.h>

#include "common/messages.h"
#include "explorer/iroots/triples.h"
#include "explorer/search/search.h"

namespace retread::explorer {
namespace {

class ForceSearch final : public Search {
 public:
  ForceSearch(const SearchSettings& settings, const Coverage& coverage)
      : settings_(settings), coverage_(coverage) {}

  void passed(const Trace& trace, bool new_sites) override {
    if (forcing_ != nullptr) return judge(trace);
    if (!started_ || (new_sites && !reference_)) return;
    if (!reference_) {
      reference_ = trace;
      sites_ = coverage_.shared_sites;
      if (settings_.recorded) tell_likeness(*settings_.recorded, trace);
      return;
    }
    output_varies_ = trace.output_hash != reference_->output_hash;
    path_varies_ = trace.paths != reference_->paths;
    triples_.emplace();
    std::uint64_t number = 0;
    for (const Profile& profile : profiles_of(reference_->events)) {
      for (const PredictedTriple& triple : predict_triples(profile)) {
        if (settings_.shard.owns(number++)) triples_->push_back(triple);
      }
    }
  }

  std::optional<Script> next() override {
    started_ = true;
    Script script{.shared_sites = sites_, .logs_events = true, .traces_effects = true};
    if (settings_.recorded) {
      script.chooser.kind = ChooserKind::forcing;
      script.guide = settings_.recorded->events;
    }
    if (!triples_) return script;
    if (tried_ == triples_->size()) return std::nullopt;
    forcing_ = &(*triples_)[tried_];
    script.chooser = {.kind = ChooserKind::forcing, .triple = forcing_->triple};
    return script;
  }

  [[nodiscard]] std::string aim() const override {
    return forcing_ == nullptr ? "" : describe() + ": the exit changed";
  }

  [[nodiscard]] std::vector<std::string> conclusions() const override {
    if (!triples_) return {};
    return {fmt::format("{} predicted, {} tried, {} forced; {} changed the output, and {} the branch path",
                        counted(triples_->size(), "unserializable triple"), tried_, forced_, outputs_changed_,
                        paths_changed_)};
  }

 private:
  void tell_likeness(const Trace& recorded, const Trace& repeated) const {
    const auto pairs_in = [](const Trace& trace) {
      std::set<std::pair<SiteKey, SiteKey>> pairs;
      for (const auto& [first, then] : trace.dependences) pairs.emplace(first.site, then.site);
      return pairs;
    };
    const auto wanted = pairs_in(recorded);
    const auto shown =
        std::ranges::count_if(pairs_in(repeated), [&](auto pair) { return wanted.contains(pair); });
    settings_.tell(fmt::format("the run that follows the recording repeats {} of its {}", shown,
                               counted(wanted.size(), "dependence")));
  }

  [[nodiscard]] std::string describe() const {
    std::array<std::string, 3> parts;
    for (std::size_t i = 0; i < parts.size(); ++i) {
      parts[i] = fmt::format("{} at {}", forcing_->kinds[i] == EventType::write ? "write" : "read",
                             settings_.locate(forcing_->sites()[i]));
    }
    return fmt::format("a remote {} between the {} and the {}", parts[1], parts[0], parts[2]);
  }

  void judge(const Trace& trace) {
    ++tried_;
    const bool forced = std::ranges::any_of(profiles_of(trace.events), [this](const Profile& profile) {
      return shows_triple(profile, forcing_->sites());
    });
    if (!forced) return settings_.tell(describe() + ": could not be forced");
    ++forced_;
    const auto verdict = [](bool varies, bool differs, std::size_t& count) {
      if (varies) return "varies by itself";
      count += differs ? 1 : 0;
      return differs ? "changed" : "unchanged";
    };
    settings_.tell(
        fmt::format("{}: output {}, exit unchanged, branch path {}", describe(),
                    verdict(output_varies_, trace.output_hash != reference_->output_hash, outputs_changed_),
                    verdict(path_varies_, trace.paths != reference_->paths, paths_changed_)));
  }

  const SearchSettings& settings_;
  const Coverage& coverage_;
  bool started_ = false;
  std::optional<Trace> reference_;
  // Those of the reference run, so that each forced run begins with the same decisions.
  std::optional<std::set<SiteKey>> sites_;
  bool output_varies_ = false;
  bool path_varies_ = false;
  std::optional<std::vector<PredictedTriple>> triples_;
  const PredictedTriple* forcing_ = nullptr;
  std::size_t tried_ = 0;
  std::size_t forced_ = 0;
  std::size_t outputs_changed_ = 0;
  std::size_t paths_changed_ = 0;
};

}  // namespace

std::unique_ptr<Search> make_force(const SearchSettings& settings, Coverage& coverage) {
  return std::make_unique<ForceSearch>(settings, coverage);
}

}  // namespace retread::explorer
