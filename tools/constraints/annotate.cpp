#include "tools/constraints/annotate.h"

#include <fmt/core.h>

#include <filesystem>
#include <utility>

#include "common/messages.h"
#include "tools/constraints/code_map.h"
#include "tools/constraints/frame_rules.h"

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

// A compiler copies a statement into both arms of an earlier branch, and training may have run only one.
void find_twins(const Site& site, Constraints& constraints, CodeMap& code, Symbols& symbols) {
  const std::string& path = constraints.modules.at(site.module).path;
  const auto lines_at = [&](std::uint64_t offset) {
    std::vector<std::string> lines;
    for (const SourceFrame& frame : symbols.frames_at(path, offset)) {
      if (frame.source.line != 0) lines.push_back(frame.source.brief());
    }
    return lines;
  };
  const CodeMap::Lookalikes lookalikes = code.lookalikes_of(site.offset);
  if (lookalikes.offsets.empty()) return;
  const std::vector<std::string> lines = lines_at(site.offset);
  const auto is_known = [&](std::uint64_t offset) {
    return constraints.sites.contains({site.module, offset});
  };
  // Without lines to go by, only a variable that no other known site of the function uses in this way will
  // do.
  if (lines.empty() && (!lookalikes.name_a_variable || std::ranges::any_of(lookalikes.offsets, is_known)))
    return;
  for (const std::uint64_t offset : lookalikes.offsets) {
    if (!is_known(offset) && lines_at(offset) == lines)
      constraints.sites[site].twins.insert({site.module, offset});
  }
}

}  // namespace

const SourceFrame& users_frame(const std::vector<SourceFrame>& frames) {
  const auto found = std::ranges::find_if(frames, [](const SourceFrame& frame) {
    const std::string file = std::filesystem::path(frame.source.file).lexically_normal();
    return !file.starts_with("/usr/include/") && !file.starts_with("/usr/lib/") && frame.source.line != 0;
  });
  return found != frames.end() ? *found : frames.front();
}

void annotate(Constraints& constraints) {
  Symbols symbols;
  std::map<BuildId, CodeMap> code_maps;
  for (auto& [site, facts] : constraints.sites) {
    const std::string& path = constraints.modules.at(site.module).path;
    CodeMap& code = code_maps.try_emplace(site.module, path).first->second;
    name_variable(facts, constraints, symbols);
    facts.anchor = printable(code.anchor_of(site.offset));
    if (facts.has(trait_wrapper)) {
      facts.frame = frame_rule_at(path, site.offset);
    } else {
      find_twins(site, constraints, code, symbols);
    }
    const std::vector<SourceFrame> frames = symbols.frames_at(path, site.offset);
    if (frames.empty()) continue;
    facts.source = printable(users_frame(frames).source.brief());
    facts.function = printable(users_frame(frames).function);
  }
}

}  // namespace retread
