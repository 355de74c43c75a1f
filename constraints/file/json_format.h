// The text of a constraints file. docs/formats.md describes it for users.
#pragma once

#include <array>
#include <string>
#include <string_view>

#include "constraints/file/constraints.h"

namespace retread {

inline constexpr std::string_view constraints_format_name = "retread-constraints";
inline constexpr int constraints_format_version = 3;

struct TraitName {
  Trait trait;
  std::string_view name;
};

inline constexpr std::array<TraitName, 16> trait_names{{{trait_reads, "reads"},
                                                        {trait_writes, "writes"},
                                                        {trait_atomic, "atomic"},
                                                        {trait_call, "call"},
                                                        {trait_lock, "lock"},
                                                        {trait_frees, "frees"},
                                                        {trait_shared, "shared"},
                                                        {trait_racy, "racy"},
                                                        {trait_collides, "collides"},
                                                        {trait_bulk, "bulk"},
                                                        {trait_first, "first"},
                                                        {trait_leads, "leads"},
                                                        {trait_continues, "continues"},
                                                        {trait_cutpoint, "cutpoint"},
                                                        {trait_yieldpoint, "yieldpoint"},
                                                        {trait_wrapper, "wrapper"}}};

// In the order of their enumerations.
inline constexpr auto outcome_names =
    std::to_array<std::string_view>({"stalled", "unresolved", "observed", "rolled-back", "healed"});
inline constexpr auto violation_kind_names = std::to_array<std::string_view>(
    {"lifetx", "pset", "premature", "site-too-hot", "site-too-slow", "protection-off", "crash", "deadlock",
     "log-full", "hot-fix", "lock-order", "descriptor", "requested", "checkpoint-failed", "withdrawn"});
inline constexpr auto role_names =
    std::to_array<std::string_view>({"exclusive", "shared", "passes", "first", "second"});
inline constexpr auto stake_names =
    std::to_array<std::string_view>({"unrelated", "split", "damage", "misuse"});
inline constexpr auto standing_names =
    std::to_array<std::string_view>({"presumed", "tested", "proven", "allowed"});

inline std::string_view name_of(Outcome outcome) {
  return outcome_names.at(static_cast<std::size_t>(outcome));
}
inline std::string_view name_of(ViolationKind kind) {
  return violation_kind_names.at(static_cast<std::size_t>(kind));
}
inline std::string_view name_of(Role role) { return role_names.at(static_cast<std::size_t>(role)); }
inline std::string_view name_of(Stake stake) { return stake_names.at(static_cast<std::size_t>(stake)); }
inline std::string_view name_of(Standing standing) {
  return standing_names.at(static_cast<std::size_t>(standing));
}

template <typename T>
struct SiteMember {
  std::string_view name;
  T SiteFacts::*member;
};

inline constexpr std::array<SiteMember<std::string>, 4> text_keys{{{"source", &SiteFacts::source},
                                                                   {"function", &SiteFacts::function},
                                                                   {"variable", &SiteFacts::variable},
                                                                   {"declared", &SiteFacts::declared}}};
inline constexpr std::array<SiteMember<std::set<Site>>, 2> list_keys{
    {{"predecessors", &SiteFacts::predecessors}, {"follows", &SiteFacts::sources}}};

// One line for each module, site, guard and region, in a fixed order.
std::string to_json(const Constraints& constraints);

// A JSON string. Bytes that are not UTF-8 are spelled out.
std::string json_string(std::string_view text);

// Accepts what editors make of the file: other line ends, a byte-order mark, UTF-16, comments, trailing
// commas. Throws a UserError that says where the text is wrong.
Constraints parse_constraints(std::string_view bytes);

}  // namespace retread
