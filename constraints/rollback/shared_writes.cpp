#include "constraints/rollback/shared_writes.h"

#include "common/user_error.h"

namespace retread {

SharedBytes shared_bytes_of(pid_t process, std::span<const Mapping> mappings) {
  const ProcessMemory memory(process);
  SharedBytes bytes;
  for (const Mapping& mapping : mappings)
    memory.read(mapping.begin, bytes[mapping.begin] = std::string(mapping.end - mapping.begin, '\0'));
  return bytes;
}

SharedBytes writes_to_undo(const SharedBytes& at_cut, const SharedBytes& at_end, const SharedBytes& now) {
  // The bytes of one number stand or fall together.
  constexpr std::size_t word = sizeof(std::uint64_t);
  SharedBytes writes;
  for (const auto& [address, old] : at_cut) {
    const std::string& last = at_end.at(address);
    const std::string& present = now.at(address);
    for (std::size_t at = 0; at < old.size(); at += word) {
      const auto part = [at](std::string_view bytes) { return bytes.substr(at, word); };
      if (part(old) == part(last) || part(old) == part(present)) continue;
      if (part(present) != part(last))
        throw UserError("it has written to shared memory that has been changed again since");
      writes[address + at] = part(old);
    }
  }
  return writes;
}

}  // namespace retread
