#include "rewriter/imports.h"

#include <algorithm>
#include <set>

namespace retread::rewriter {
namespace {

// What linkers put before the jump of a stub.
bool is_stub_prelude(const Instruction& instruction) {
  return instruction.mnemonic == ZYDIS_MNEMONIC_ENDBR64 ||
         (instruction.mnemonic == ZYDIS_MNEMONIC_MOV && instruction.first == Register::r11 &&
          instruction.has_immediate);
}

}  // namespace

std::string_view Imports::callee_of(const Instruction& instruction) {
  if (!instruction.has_target()) return symbol_in_operand(instruction);
  const auto [known, is_new] = stubs_.try_emplace(instruction.target);
  if (is_new) known->second = symbol_behind_stub(instruction.target);
  return known->second;
}

std::string_view Imports::symbol_behind_stub(Offset stub) const {
  std::optional<Instruction> instruction = decode(elf_.bytes_from(stub), stub);
  while (instruction && is_stub_prelude(*instruction)) {
    instruction = decode(elf_.bytes_from(instruction->end()), instruction->end());
  }
  if (!instruction || instruction->flow != Flow::indirect_jump) return {};
  return symbol_in_operand(*instruction);
}

std::string_view Imports::symbol_in_operand(const Instruction& instruction) const {
  const bool indirect = instruction.flow == Flow::indirect_jump || instruction.flow == Flow::indirect_call;
  if (!indirect || instruction.memory.base != Register::rip) return {};
  return elf_.symbol_in_slot(instruction.memory.displacement);
}

bool is_linkage_table(Code code) {
  const auto jumps_through_slot = [](const Instruction& instruction) {
    return instruction.flow == Flow::indirect_jump && instruction.memory.base == Register::rip;
  };
  return std::ranges::any_of(code, jumps_through_slot) &&
         std::ranges::all_of(code, [&](const Instruction& instruction) {
           return jumps_through_slot(instruction) || is_stub_prelude(instruction) ||
                  instruction.is_padding() || instruction.flow == Flow::jump ||
                  instruction.mnemonic == ZYDIS_MNEMONIC_PUSH;
         });
}

std::optional<RangeKind> range_of_function(std::string_view name) {
  using enum RangeKind;
  static const std::unordered_map<std::string_view, RangeKind> kinds{
      {"memcpy", memcpy},     {"memmove", memcpy},    {"mempcpy", memcpy},       {"memset", memset},
      {"bzero", bzero},       {"memcmp", memcmp},     {"explicit_bzero", bzero}, {"bcmp", memcmp},
      {"memcmpeq", memcmp},   {"memchr", memchr},     {"strlen", strlen},        {"strdup", strlen},
      {"strnlen", strnlen},   {"strndup", strnlen},   {"strcpy", strcpy},        {"stpcpy", strcpy},
      {"strncpy", strncpy},   {"stpncpy", strncpy},   {"strcat", strcat},        {"strcmp", strcmp},
      {"strncmp", strncmp},   {"strchr", strchr},     {"strchrnul", strchr},     {"strrchr", strlen},
      {"puts", strlen},       {"fputs", strlen},      {"sprintf", sprintf},      {"vsprintf", sprintf},
      {"snprintf", snprintf}, {"vsnprintf", snprintf}};
  // The fortified forms only add arguments after those that matter here.
  if (name.starts_with("__")) name.remove_prefix(2);
  if (name.ends_with("_chk")) name.remove_suffix(4);
  const auto found = kinds.find(name);
  return found == kinds.end() ? std::nullopt : std::optional(found->second);
}

Register argument_read_by(std::string_view name) {
  static const std::set<std::string_view> first{
      "atoi",    "atol",   "atoll",      "atof",        "strtol", "strtoll", "strtoul", "strtoull", "strtod",
      "sscanf",  "strstr", "strcasecmp", "strncasecmp", "strspn", "strcspn", "strpbrk", "fwrite",   "fopen",
      "fopen64", "open",   "open64",     "stat",        "stat64", "access",  "unlink",  "mkdir",    "rename"};
  static const std::set<std::string_view> second{"write", "pwrite", "pwrite64", "send", "sendto"};
  for (const std::string_view prefix : {"__isoc99_", "__isoc23_"}) {
    if (name.starts_with(prefix)) name.remove_prefix(prefix.size());
  }
  return first.contains(name) ? Register::rdi : second.contains(name) ? Register::rsi : Register::none;
}

HiddenUse hidden_use_of(std::string_view name) {
  using enum HiddenUse;
  static const std::vector<std::pair<HiddenUse, std::vector<std::string_view>>> uses{
      {runs_once, {"pthread_once", "call_once"}},
      {reads_environment, {"getenv", "secure_getenv"}},
      {writes_environment, {"setenv", "putenv", "unsetenv", "clearenv"}},
      {reads_time_buffer, {"strftime", "strftime_l", "asctime_r", "mktime", "timegm"}},
      {writes_time_buffer, {"gmtime", "localtime", "asctime", "ctime"}},
      {writes_token_position, {"strtok"}},
      {writes_user_entry, {"getpwnam", "getpwuid", "getpwent", "getgrnam", "getgrgid", "getgrent"}},
      {writes_host_entry,
       {"gethostbyname", "gethostbyname2", "gethostbyaddr", "getservbyname", "getservbyport"}}};
  for (const auto& [use, names] : uses) {
    if (std::ranges::find(names, name) != names.end()) return use;
  }
  return none;
}

}  // namespace retread::rewriter
