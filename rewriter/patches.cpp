#include "rewriter/patches.h"

#include <algorithm>
#include <array>

#include "common/check.h"
#include "events/probes/image.h"

namespace retread::rewriter {
namespace {

constexpr std::uint8_t short_jump_opcode = 0xeb;

std::vector<Patch> join_adjacent(std::span<const Interval> room) {
  std::vector<Patch> places;
  for (const Interval part : room) {
    if (!places.empty() && places.back().address + places.back().size == part.begin) {
      places.back().size += part.size();
    } else {
      places.push_back({part.begin, part.size()});
    }
  }
  return places;
}

}  // namespace

Patches make_patches(const ElfFile& elf, std::span<const Interval> room, const Redirects& redirects,
                     const std::function<WindowPlace(Offset)>& destination_of) {
  Patches patches;
  if (room.empty()) return patches;
  patches.places = join_adjacent(room);
  const Offset first = room.front().begin;
  std::vector<std::uint8_t> text(room.back().end - first, trap_opcode);
  std::vector<bool> written(text.size());
  const auto write = [&](Offset address, Bytes bytes) {
    // No patch lies on another, or on code that stays.
    const auto place = std::ranges::upper_bound(patches.places, address, {}, &Patch::address);
    RETREAD_INVARIANT(place != patches.places.begin() &&
                      address + bytes.size() <= place[-1].address + place[-1].size);
    for (std::size_t index = address - first; index < address - first + bytes.size(); ++index) {
      RETREAD_INVARIANT(!written[index]);
      written[index] = true;
    }
    std::ranges::copy(bytes, &text.at(address - first));
  };
  const auto write_jump = [&](Offset address, Offset entry) {
    // In an image, the module and the window both start at zero.
    Emitter jump{WindowPlace{address}};
    const NearLink link = jump.jmp();
    jump.bind(link, destination_of(entry));
    write(address, jump.code());
    patches.fixups.push_back(offset_of(link.field));
  };

  for (const Interval call : redirects.kept_calls) write(call.begin, elf.bytes_in(call));
  for (const Offset entry : redirects.jumps) write_jump(entry, entry);
  for (const Hop hop : redirects.hops) {
    const auto distance = static_cast<std::uint8_t>(hop.address - hop.entry - short_jump_size);
    RETREAD_INVARIANT(hop.entry + short_jump_size + static_cast<std::int8_t>(distance) == hop.address);
    write(hop.entry, std::array{short_jump_opcode, distance});
    write_jump(hop.address, hop.entry);
  }

  for (const Patch place : patches.places) {
    const auto start = text.begin() + (place.address - first);
    patches.bytes.insert(patches.bytes.end(), start, start + place.size);
  }
  return patches;
}

}  // namespace retread::rewriter
