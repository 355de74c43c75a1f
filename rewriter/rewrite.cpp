#include "rewriter/rewrite.h"

#include <algorithm>
#include <utility>

#include "common/check.h"
#include "rewriter/copier.h"
#include "rewriter/patches.h"
#include "rewriter/redirects.h"
#include "rewriter/survey.h"

namespace retread::rewriter {
namespace {

struct ChosenFunction {
  const Function* function;
  std::vector<Choice> choices;
};

// The functions that hold a probe.
struct Plan {
  std::vector<ChosenFunction> functions;
  std::uint32_t probe_count = 0;
  RedirectProblem redirects;

  [[nodiscard]] bool copies(Offset address) const {
    const auto after = std::ranges::upper_bound(
        functions, address, {}, [](const ChosenFunction& chosen) { return chosen.function->extent.begin; });
    return after != functions.begin() && (after - 1)->function->extent.contains(address);
  }
};

void add_function(Plan& plan, const Function& function, Code code, std::vector<Choice> choices) {
  if (std::ranges::none_of(choices, &Choice::has_stubs)) return;
  for (const Choice& choice : choices) plan.probe_count += choice.probe_count();
  plan.redirects.room.push_back({function.extent.begin, function.room_end});
  for (std::size_t index = 0; index < code.size(); ++index) {
    // A preempted goroutine goes on there.
    if (choices[index].turning_point) plan.redirects.entries.push_back(code[index].address);
    if (!code[index].is_call()) continue;
    plan.redirects.calls.push_back({{code[index].address, code[index].end()}, choices[index].has_stubs()});
    if (index + 1 < code.size()) plan.redirects.entries.push_back(code[index].end());
  }
  plan.functions.push_back({&function, std::move(choices)});
}

void add_entries(Plan& plan, const Survey& found) {
  std::vector<Offset>& entries = plan.redirects.entries;
  std::ranges::copy_if(found.entries, std::back_inserter(entries),
                       [&](Offset entry) { return plan.copies(entry); });
  for (const Crossing crossing : found.crossings) {
    if (plan.copies(crossing.target) && !plan.copies(crossing.source)) entries.push_back(crossing.target);
  }
  std::ranges::sort(entries);
  entries.erase(std::unique(entries.begin(), entries.end()), entries.end());
}

// Only the first `watched` functions get sparse or dense probes, and the first `ticked` ones ticks.
Plan make_plan(const ElfFile& elf, const Survey& found, Selector& selector, std::size_t watched,
               std::size_t ticked) {
  Plan plan;
  std::vector<Instruction> storage;
  for (std::size_t index = 0; index < found.functions.size(); ++index) {
    const Code code = Survey::code_of(elf, found.functions[index], storage);
    add_function(plan, found.functions[index], code,
                 found.functions[index].is_go ? selector.choose_in_go(code, index < ticked)
                                              : selector.choose(code, index < watched, index < ticked));
  }
  add_entries(plan, found);
  return plan;
}

Image carry_out(const ElfFile& elf, const Survey& found, const Plan& plan, Density density) {
  const Redirects redirects = plan_redirects(plan.redirects);
  ImageHeader layout;
  layout.probe_count = plan.probe_count;
  layout.shortcut_count = density.shortcuts ? plan.probe_count : 0;
  Copier copier(elf, density, layout, redirects.kept_calls);
  std::vector<Instruction> storage;
  for (const ChosenFunction& chosen : plan.functions) {
    copier.copy(Survey::code_of(elf, *chosen.function, storage), chosen.choices);
  }
  copier.finish();
  // The stubs have counted on the first, and the runtime searches the second.
  RETREAD_INVARIANT(copier.probes().size() == plan.probe_count);
  RETREAD_INVARIANT(std::ranges::is_sorted(copier.runs(), {}, &CopiedRun::original));

  // A function or a landing pad that follows a call shows that the call never returns.
  const auto destination_of = [&](Offset entry) {
    const bool starts_function = std::ranges::binary_search(plan.redirects.room, entry, {}, &Interval::begin);
    const bool no_return = starts_function || std::ranges::binary_search(found.landing_pads, entry);
    return (no_return ? copier.copy_of(entry) : copier.return_to(entry)).value();
  };
  Patches patches = make_patches(elf, plan.redirects.room, redirects, destination_of);

  Image image{
      found.coverage,          copier.probes(),          copier.output().code(),    copier.runs(),
      redirects.hops,          copier.output().fixups(), std::move(patches.fixups), std::move(patches.places),
      std::move(patches.bytes)};
  image.shortcut_count = layout.shortcut_count;
  image.coverage.trapping_entries = static_cast<std::uint32_t>(redirects.traps.size());
  return image;
}

ImageHeader header_of(const Image& image) {
  ImageHeader header;
  header.probe_count = static_cast<std::uint32_t>(image.probes.size());
  header.shortcut_count = image.shortcut_count;
  header.code_size = static_cast<std::uint32_t>(image.code.size());
  header.coverage = image.coverage;
  return header;
}

template <typename T>
void append(std::vector<std::uint8_t>& bytes, std::span<const T> values) {
  const std::size_t start = bytes.size();
  bytes.resize(start + values.size_bytes());
  if (!values.empty()) std::memcpy(&bytes[start], values.data(), values.size_bytes());
}

}  // namespace

Image rewrite(const ElfFile& elf, const Request& request, std::size_t window_size) {
  const Survey found = survey(elf, request.density.version_3);
  Selector selector(elf, request);
  std::vector<Instruction> storage;
  for (const Function& function : found.functions) {
    if (!function.is_go) selector.learn_from(Survey::code_of(elf, function, storage));
  }

  Density density = request.density;
  const std::size_t all = found.functions.size();
  std::size_t watched = all;
  std::size_t ticked = density.ticking == Ticking::none ? 0 : all;
  for (;;) {
    Image image = carry_out(elf, found, make_plan(elf, found, selector, watched, ticked), density);
    image.coverage.unwatched_functions = static_cast<std::uint32_t>(all - watched);
    image.coverage.polls_for_interrupts = selector.polls_for_interrupts() ? 1 : 0;
    const std::size_t size = header_of(image).code_offset() + image.code.size();
    if (size <= window_size) return image;
    if (std::exchange(density.shortcuts, false)) continue;
    // Ticks give way first, since the steps of a serial recording must stay as they were.
    std::size_t& count = ticked != 0 ? ticked : watched;
    if (ticked == 0 && (watched == 0 || density.watch == Density::Watch::none)) {
      throw ScanError("its probes do not fit into its code cache");
    }
    count = count * window_size / size * 9 / 10;
  }
}

std::vector<std::uint8_t> serialise(const Image& image, std::uint64_t key) {
  ImageHeader header = header_of(image);
  header.key = key;
  std::vector<std::uint8_t> file(sizeof header + sizeof(ProbeHooks));
  append<Probe>(file, image.probes);
  append<std::uint8_t>(file, image.code);

  const std::size_t tables = file.size();
  const auto add_table = [&]<typename T>(const std::vector<T>& values) {
    const ImageTable<T> table{static_cast<std::uint32_t>(file.size() - tables),
                              static_cast<std::uint32_t>(values.size())};
    append<T>(file, values);
    return table;
  };
  header.runs = add_table(image.runs);
  header.hops = add_table(image.hops);
  header.code_fixups = add_table(image.code_fixups);
  header.text_fixups = add_table(image.text_fixups);
  header.patches = add_table(image.patches);
  header.patch_bytes = add_table(image.patch_bytes);  // last, since it upsets the alignment
  header.tables_size = static_cast<std::uint32_t>(file.size() - tables);

  const std::uint8_t* data = file.data() + sizeof header;
  header.checksum = image_checksum(header, data, data + header.data_size(), file.data() + tables);
  std::memcpy(file.data(), &header, sizeof header);
  return file;
}

}  // namespace retread::rewriter
