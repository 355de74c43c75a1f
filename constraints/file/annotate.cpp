#include "constraints/file/annotate.h"

#include <fmt/core.h>

#include <filesystem>
#include <utility>

#include "common/messages.h"

namespace retread {
namespace {

void name_variable(SiteFacts& facts, const Constraints& constraints, Symbols& symbols) {
  const Site data = std::exchange(facts.data, {});
  const auto module = constraints.modules.find(data.module);
  if (module == constraints.modules.end()) return;
  if (const std::optional<Variable> variable = symbols.variable_at(module->second.path, data.offset)) {
    facts.variable =
        printable(variable->name) + (variable->offset == 0 ? "" : fmt::format("+{}", variable->offset));
    facts.declared = printable(variable->declaration.brief());
  }
}

}  // namespace

const std::vector<Site>& TwinFinder::of(const Site& site) {
  const auto [entry, is_new] = known_.try_emplace(site);
  const auto module = constraints_.modules.find(site.module);
  if (!is_new || module == constraints_.modules.end()) return entry->second;
  const std::string& path = module->second.path;
  const auto lines_at = [&](std::uint64_t offset) {
    std::vector<std::string> lines;
    for (const SourceFrame& frame : symbols_.frames_at(path, offset)) {
      if (frame.source.line != 0) lines.push_back(frame.source.brief());
    }
    return lines;
  };
  const AnchorMap::Lookalikes lookalikes =
      code_maps_.try_emplace(site.module, path).first->second.lookalikes_of(site.offset);
  if (lookalikes.offsets.empty()) return entry->second;
  const std::vector<std::string> lines = lines_at(site.offset);
  // Without lines to go by, only the same use of the same variable will do.
  if (lines.empty() && !lookalikes.name_a_variable) return entry->second;
  for (const std::uint64_t offset : lookalikes.offsets) {
    if (lines_at(offset) == lines) entry->second.push_back({site.module, offset});
  }
  return entry->second;
}

const SourceFrame& users_frame(const std::vector<SourceFrame>& frames) {
  const auto found = std::ranges::find_if(frames, [](const SourceFrame& frame) {
    const std::string file = std::filesystem::path(frame.source.file).lexically_normal();
    return !file.starts_with("/usr/include/") && !file.starts_with("/usr/lib/") && frame.source.line != 0;
  });
  return found != frames.end() ? *found : frames.front();
}

void annotate(Constraints& constraints) {
  Symbols symbols;
  std::map<BuildId, AnchorMap> code_maps;
  for (auto& [site, facts] : constraints.sites) {
    const std::string& path = constraints.modules.at(site.module).path;
    AnchorMap& code = code_maps.try_emplace(site.module, path).first->second;
    name_variable(facts, constraints, symbols);
    facts.anchor = printable(code.anchor_of(site.offset));
    const std::vector<SourceFrame> frames = symbols.frames_at(path, site.offset);
    if (frames.empty()) continue;
    facts.source = printable(users_frame(frames).source.brief());
    facts.function = printable(users_frame(frames).function);
  }
}

}  // namespace retread
