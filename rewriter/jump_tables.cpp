#include "rewriter/jump_tables.h"

#include <algorithm>

namespace retread::rewriter {

void JumpTables::add(Code function) {
  Part part{{function.front().address, function.back().end()}, false};
  for (const Instruction& instruction : function) {
    const bool rip_relative = instruction.memory.base == Register::rip;
    if (instruction.flow == Flow::indirect_jump && !rip_relative) part.dispatches = true;
    if (instruction.mnemonic != ZYDIS_MNEMONIC_LEA || !rip_relative) continue;
    const auto table = static_cast<Offset>(instruction.memory.displacement);
    if (const std::optional<Offset> first = target_of(table, table)) {
      tables_.emplace(table, Table{part.extent, index_at(function, *first).has_value()});
    }
  }
  parts_.push_back(part);
}

const JumpTables::Part* JumpTables::part_at(Offset address) const {
  const auto after =
      std::ranges::upper_bound(parts_, address, {}, [](const Part& part) { return part.extent.begin; });
  return after != parts_.begin() && (after - 1)->extent.contains(address) ? &*(after - 1) : nullptr;
}

bool JumpTables::in_dispatcher(Offset address) const {
  const Part* part = part_at(address);
  return part != nullptr && part->dispatches;
}

// An entry is a distance from the table's start.
std::optional<Offset> JumpTables::target_of(Offset table, Offset place) const {
  if (elf_.bytes_from(place).size() < sizeof(std::int32_t)) return std::nullopt;
  const std::int64_t target = std::int64_t{table} + elf_.read<std::int32_t>(place);
  if (!elf_.is_text(target)) return std::nullopt;
  return static_cast<Offset>(target);
}

// The starts of the functions that may have loaded a table for a jump in another.
std::set<Offset> JumpTables::linked_to_dispatchers(std::span<const Crossing> crossings) const {
  std::set<Offset> linked;
  for (const Crossing crossing : crossings) {
    const Part* source = part_at(crossing.source);
    if (source != nullptr && in_dispatcher(crossing.target)) linked.insert(source->extent.begin);
  }
  return linked;
}

// A table's length is unknown, so this reads on while the entries lead into the text.
std::vector<Offset> JumpTables::entries(std::span<const Crossing> crossings) const {
  const std::set<Offset> linked = linked_to_dispatchers(crossings);
  const auto starts_table = [this](Offset place) {
    const auto found = tables_.find(place);
    return found != tables_.end() && found->second.certain;
  };
  std::vector<Offset> found;
  for (const auto& [start, table] : tables_) {
    const bool used_elsewhere = linked.contains(table.user.begin);
    if (!used_elsewhere && !in_dispatcher(table.user.begin)) continue;
    for (Offset place = start; place == start || !starts_table(place); place += sizeof(std::int32_t)) {
      const std::optional<Offset> target = target_of(start, place);
      if (!target) break;
      if (used_elsewhere || !table.user.contains(*target)) found.push_back(*target);
    }
  }
  return found;
}

}  // namespace retread::rewriter
